"""The yardsticks of the allocation game, the naming of its policies, and their scores."""

from scpf_baselines.allocation.players import make_allocator
from scpf_baselines.allocation.scores import AllocationEvaluation, evaluate_allocation

__all__ = ["AllocationEvaluation", "evaluate_allocation", "make_allocator"]
