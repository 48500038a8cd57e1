"""Theory, equilibrium solvers, reference policies and evaluation for `scpf_env`.

The names in `__all__` are the public interface. Submodules are internal and may change.
"""

import gymnasium as _gymnasium

from scpf_baselines.benchmark import BenchmarkReport, CrossPlay, cross_play, run_benchmark
from scpf_baselines.equilibrium import (
    Equilibrium,
    FeedbackCeiling,
    best_response,
    feedback_ceiling,
    nash_conv,
    solve_day,
    solve_equilibrium,
)
from scpf_baselines.evaluation import Comparison, Evaluation, compare, evaluate
from scpf_baselines.policies import make_policy
from scpf_baselines.policies.sb3_models import SB3Model
from scpf_env.support import redirect as _redirect

__all__ = [
    "BenchmarkReport",
    "Comparison",
    "CrossPlay",
    "Equilibrium",
    "Evaluation",
    "FeedbackCeiling",
    "SB3Model",
    "best_response",
    "compare",
    "cross_play",
    "evaluate",
    "feedback_ceiling",
    "make_policy",
    "nash_conv",
    "run_benchmark",
    "solve_day",
    "solve_equilibrium",
]

_gymnasium.register(
    "SliceVsNash-v0",
    entry_point="scpf_baselines.versus:slice_vs_nash",
    vector_entry_point="scpf_baselines.versus:slice_vs_nash_vector",
    order_enforce=False,
    disable_env_checker=True,
)
_redirect(
    __name__,
    {
        "comparison": "evaluation.comparison",
        "distributed": "equilibrium.distributed",
        "networks": "policies.forward",
        "threshold": "policies.threshold",
        "trained": "policies.trained",
    },
)
