"""Turn an operator's table of counters into the mean day of each cell.

In this folder a cell is a radio cell, which becomes a sector of the scenario. `columns.py` finds the table's columns,
`records.py` reads a value for each cell and time from them, and `mean_day.py` averages those over the days. On the way,
`schedule.py` works out when values were due, and `gaps.py` reports the ones that are missing.
"""

from scpf_env.importers.traffic.mean_day import Counters, interpolated, read_counters
from scpf_env.importers.traffic.records import some_names

__all__ = ["Counters", "interpolated", "read_counters", "some_names"]
