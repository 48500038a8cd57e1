"""Hand-written policies: the static ones, `random`, and `threshold` with its tuning."""

from scpf_baselines.rules.static import admit_all, day_mean, nash, period_nash, single_probability, static_slicing
from scpf_baselines.rules.threshold_tuning import replying_threshold, tuned_threshold
from scpf_baselines.rules.uniform import RandomPolicy

__all__ = [
    "RandomPolicy",
    "admit_all",
    "day_mean",
    "nash",
    "period_nash",
    "replying_threshold",
    "single_probability",
    "static_slicing",
    "tuned_threshold",
]
