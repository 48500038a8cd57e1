"""Built-in and trained policies, and the one parser for every way to name a policy."""

from scpf_baselines.policies.assignment import BySlice, assign, make_policy, named_slices
from scpf_baselines.policies.forward import (
    SECTOR_INPUTS,
    F,
    Features,
    mlp_network,
    sector_hidden,
    sector_network,
    split,
)
from scpf_baselines.policies.parsing import PolicyLike, PolicySpec, parse_policy
from scpf_baselines.policies.run_files import (
    CURVE_COLUMNS,
    CURVE_FILE,
    FORMAT_VERSION,
    POLICY_FILE,
    RUN_FILE,
    RUN_FORMAT,
    Folder,
    is_run,
    learning_curve,
    read_arrays,
    read_run,
)
from scpf_baselines.policies.sb3_models import SB3Model
from scpf_baselines.policies.static import nash, period_nash
from scpf_baselines.policies.table import BASELINES, baseline_names
from scpf_baselines.policies.trained import TrainedPolicy
from scpf_baselines.policies.uniform import RandomPolicy

__all__ = [
    "BASELINES",
    "CURVE_COLUMNS",
    "CURVE_FILE",
    "FORMAT_VERSION",
    "POLICY_FILE",
    "RUN_FILE",
    "RUN_FORMAT",
    "SECTOR_INPUTS",
    "BySlice",
    "F",
    "Features",
    "Folder",
    "PolicyLike",
    "PolicySpec",
    "RandomPolicy",
    "SB3Model",
    "TrainedPolicy",
    "assign",
    "baseline_names",
    "is_run",
    "learning_curve",
    "make_policy",
    "mlp_network",
    "named_slices",
    "nash",
    "parse_policy",
    "period_nash",
    "read_arrays",
    "read_run",
    "sector_hidden",
    "sector_network",
    "split",
]
