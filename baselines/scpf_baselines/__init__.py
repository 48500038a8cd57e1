"""Theory, equilibrium solvers, reference policies and evaluation for `scpf_env`.

The names in `__all__` are the public interface. Submodules are internal and may change.

In array shapes, V counts slices, B sectors, E environments in a batch, and O the values in an observation. The page of
`scpf_env` defines the terms admission, carried load, BTD, outage and target. A **static** policy fixes its admission in
advance, and a **feedback** policy reacts to what it observes.
"""

from scpf_baselines import old_names
from scpf_baselines.allocation import AllocationEvaluation, evaluate_allocation, make_allocator
from scpf_baselines.benchmark import BenchmarkReport, CrossPlay, cross_play, run_benchmark
from scpf_baselines.bidding import BidEvaluation, evaluate_bids, make_bidders, solve_bids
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
from scpf_baselines.learned.sb3_models import SB3Model
from scpf_baselines.policies import make_policy
from scpf_env.envs import register as _register
from scpf_env.support import redirect as _redirect

__all__ = [
    "AllocationEvaluation",
    "BenchmarkReport",
    "BidEvaluation",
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
    "evaluate_allocation",
    "evaluate_bids",
    "feedback_ceiling",
    "make_allocator",
    "make_bidders",
    "make_policy",
    "nash_conv",
    "run_benchmark",
    "solve_bids",
    "solve_day",
    "solve_equilibrium",
]

_register("SliceVsNash-v0", "scpf_baselines.versus:slice_vs_nash", "scpf_baselines.versus:slice_vs_nash_vector")
_redirect(__name__, old_names.MOVED, old_names.RENAMED)
