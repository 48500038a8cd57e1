"""Independent runs of the simulator, and estimates from them.

`loop.py` plays the runs of every game. A driver, from `drivers.py`, says who acts in them, and a meter measures them.
"""

from scpf_baselines.rollouts.drivers import AgentDriver, LineupDriver, simulator_for
from scpf_baselines.rollouts.environments import Environment, is_environment
from scpf_baselines.rollouts.episodes import (
    MAX_DEFAULT_STEPS,
    TUNING,
    RolloutPlan,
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
from scpf_baselines.rollouts.loop import Deviation, Driver, log, play_runs
from scpf_baselines.rollouts.measurements import RANGE_TOLERANCE, Measurements
from scpf_baselines.rollouts.metrics import MetricMeter, Metrics, RunMeans, check_metrics, join_means, summarize
from scpf_baselines.rollouts.playing import AgentProfile, PolicyProfile, Profile, play
from scpf_baselines.rollouts.rates import QUANTILES, RateMeter, rate_figures
from scpf_baselines.rollouts.score_warning import ScoreWarning, warn_of

__all__ = [
    "FEASIBLE",
    "INFEASIBLE",
    "MAX_DEFAULT_STEPS",
    "QUANTILES",
    "RANGE_TOLERANCE",
    "TUNING",
    "UNDECIDED",
    "AgentDriver",
    "AgentProfile",
    "Deviation",
    "Driver",
    "Environment",
    "Estimate",
    "LineupDriver",
    "Measurements",
    "MetricMeter",
    "Metrics",
    "PolicyProfile",
    "Profile",
    "RateMeter",
    "RolloutPlan",
    "RunMeans",
    "ScoreWarning",
    "certain",
    "check_metrics",
    "default_runs",
    "is_environment",
    "join_means",
    "log",
    "make_plan",
    "mean_of",
    "play",
    "play_runs",
    "rate_figures",
    "ratio_of_sums",
    "simulator_for",
    "summarize",
    "turnover_time",
    "verdicts",
    "warn_of",
    "whole_days",
]
