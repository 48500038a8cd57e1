"""Independent runs of the simulator, and estimates from them."""

from scpf_baselines.rollouts.episodes import (
    MAX_DEFAULT_STEPS,
    TUNING,
    Plan,
    default_runs,
    make_plan,
    turnover_time,
    whole_days,
)
from scpf_baselines.rollouts.intervals import (
    FEASIBLE,
    INFEASIBLE,
    UNDECIDED,
    Estimate,
    certain,
    mean_of,
    ratio_of_sums,
    verdicts,
)
from scpf_baselines.rollouts.playing import RANGE_TOLERANCE, Measurements, log, play

__all__ = [
    "FEASIBLE",
    "INFEASIBLE",
    "MAX_DEFAULT_STEPS",
    "RANGE_TOLERANCE",
    "TUNING",
    "UNDECIDED",
    "Estimate",
    "Measurements",
    "Plan",
    "certain",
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
