"""Turn an operator's table of counters into the mean day of each cell.

In this folder a cell is a radio cell, which becomes a sector of the scenario.
"""

from scpf_env.importers.traffic.mean_day import Counters, interpolated, read_counters, some_names

__all__ = ["Counters", "interpolated", "read_counters", "some_names"]
