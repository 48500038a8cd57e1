"""Trained policies: their files, their forward passes in NumPy, and the weights that ship with the package."""

from scpf_baselines.learned.forward import (
    F,
    Features,
    Weights,
    mlp_network,
)
from scpf_baselines.learned.marginal.constants import CONSTANTS
from scpf_baselines.learned.marginal.network import Inputs, network
from scpf_baselines.learned.marginal.policy import Decision, MarginalPolicy, Measured, default_threshold, rule_weights
from scpf_baselines.learned.old_runs import sector_hidden, sector_network, split
from scpf_baselines.learned.run_files import (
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
from scpf_baselines.learned.sb3_files import is_model_file
from scpf_baselines.learned.sb3_models import SB3Model
from scpf_baselines.learned.stored import (
    GENERALIST,
    marginal_policy,
    per_sector_bytes,
    policy_bytes,
    pretrained_folder,
    stored_weights,
)
from scpf_baselines.learned.trained import TrainedPolicy

__all__ = [
    "CONSTANTS",
    "CURVE_COLUMNS",
    "CURVE_FILE",
    "FORMAT_VERSION",
    "GENERALIST",
    "POLICY_FILE",
    "RUN_FILE",
    "RUN_FORMAT",
    "SCENARIO_FILE",
    "Decision",
    "F",
    "Features",
    "Folder",
    "Inputs",
    "MarginalPolicy",
    "Measured",
    "SB3Model",
    "TrainedPolicy",
    "Weights",
    "default_threshold",
    "is_model_file",
    "is_run",
    "learning_curve",
    "marginal_policy",
    "mlp_network",
    "network",
    "per_sector_bytes",
    "policy_bytes",
    "pretrained_folder",
    "read_arrays",
    "read_run",
    "rule_weights",
    "sector_hidden",
    "sector_network",
    "split",
    "stored_weights",
]
