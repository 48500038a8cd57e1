"""Turn recorded positions into a trace, and the trace into the loops that users follow within coverage."""

from scpf_env.importers.traces.loops import make_loops
from scpf_env.importers.traces.placement import Coverage, TraceUsage, find_centres, place
from scpf_env.importers.traces.reading import read_trace
from scpf_env.importers.traces.rows import Rows, waypoint_rows
from scpf_env.importers.traces.tables import read_table
from scpf_env.importers.traces.trace import Trace, trace_of

__all__ = [
    "Coverage",
    "Rows",
    "Trace",
    "TraceUsage",
    "find_centres",
    "make_loops",
    "place",
    "read_table",
    "read_trace",
    "trace_of",
    "waypoint_rows",
]
