"""Built-in and trained policies, and the one parser for every way to name a policy."""

from scpf_baselines.policies.adaptive import rule_weights
from scpf_baselines.policies.assignment import BySlice, assign, make_policy, named_slices
from scpf_baselines.policies.forward import (
    F,
    Features,
    Weights,
    mlp_network,
    sector_hidden,
    sector_network,
    split,
)
from scpf_baselines.policies.marginal import (
    CLUES,
    CONTEXT,
    GUIDE,
    LOCAL,
    NEAR,
    Calibration,
    Decision,
    Inputs,
    MarginalPolicy,
    count_slots,
    guide_inputs,
    network,
    shapes,
)
from scpf_baselines.policies.parsing import PolicyLike, PolicySpec, parse_policy
from scpf_baselines.policies.run_files import (
    CURVE_COLUMNS,
    CURVE_FILE,
    FORMAT_VERSION,
    POLICY_FILE,
    RUN_FILE,
    RUN_FORMAT,
    SCENARIO_FILE,
    Folder,
    is_run,
    learning_curve,
    read_arrays,
    read_run,
)
from scpf_baselines.policies.sb3_models import SB3Model
from scpf_baselines.policies.static import nash, period_nash
from scpf_baselines.policies.stored import GENERALIST, policy_bytes, pretrained_folder, stored_weights
from scpf_baselines.policies.table import BASELINES, baseline_names
from scpf_baselines.policies.trained import TrainedPolicy
from scpf_baselines.policies.uniform import RandomPolicy

__all__ = [
    "BASELINES",
    "CLUES",
    "CONTEXT",
    "CURVE_COLUMNS",
    "CURVE_FILE",
    "FORMAT_VERSION",
    "GENERALIST",
    "GUIDE",
    "LOCAL",
    "NEAR",
    "POLICY_FILE",
    "RUN_FILE",
    "RUN_FORMAT",
    "SCENARIO_FILE",
    "BySlice",
    "Calibration",
    "Decision",
    "F",
    "Features",
    "Folder",
    "Inputs",
    "MarginalPolicy",
    "PolicyLike",
    "PolicySpec",
    "RandomPolicy",
    "SB3Model",
    "TrainedPolicy",
    "Weights",
    "assign",
    "baseline_names",
    "count_slots",
    "guide_inputs",
    "is_run",
    "learning_curve",
    "make_policy",
    "mlp_network",
    "named_slices",
    "nash",
    "network",
    "parse_policy",
    "period_nash",
    "policy_bytes",
    "pretrained_folder",
    "read_arrays",
    "read_run",
    "rule_weights",
    "sector_hidden",
    "sector_network",
    "shapes",
    "split",
    "stored_weights",
]
