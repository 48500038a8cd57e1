"""The table of built-in policies, the parser for every way to name a policy, and who plays which slice."""

from scpf_baselines.policies.assignment import BySlice, assign, make_policy, named_slices, static_admission
from scpf_baselines.policies.games import YARDSTICKS, open_policy
from scpf_baselines.policies.parsing import PolicyLike, PolicySpec, parse_policy
from scpf_baselines.policies.table import BASELINES, baseline_names

__all__ = [
    "BASELINES",
    "YARDSTICKS",
    "BySlice",
    "PolicyLike",
    "PolicySpec",
    "assign",
    "baseline_names",
    "make_policy",
    "named_slices",
    "open_policy",
    "parse_policy",
    "static_admission",
]
