"""Independent runs of the simulator, and estimates from them."""

from scpf_baselines.rollouts.episodes import (
    MAX_DEFAULT_STEPS,
    TUNING,
    Plan,
    Sums,
    default_runs,
    log,
    make_plan,
    play,
    turnover_time,
    whole_days,
)
from scpf_baselines.rollouts.intervals import (
    FEASIBLE,
    INFEASIBLE,
    UNDECIDED,
    Estimate,
    mean_of,
    ratio_of_sums,
    verdicts,
)

__all__ = [
    "FEASIBLE",
    "INFEASIBLE",
    "MAX_DEFAULT_STEPS",
    "TUNING",
    "UNDECIDED",
    "Estimate",
    "Plan",
    "Sums",
    "default_runs",
    "log",
    "make_plan",
    "mean_of",
    "play",
    "ratio_of_sums",
    "turnover_time",
    "verdicts",
    "whole_days",
]
