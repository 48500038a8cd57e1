"""Scores, what deviations could gain, and comparisons."""

from scpf_baselines.evaluation.comparison import Comparison, compare, label_policies, learning_curves
from scpf_baselines.evaluation.scores import Evaluation, Judge, evaluate
from scpf_baselines.evaluation.seeds import Aggregate, interquartile_mean

__all__ = [
    "Aggregate",
    "Comparison",
    "Evaluation",
    "Judge",
    "compare",
    "evaluate",
    "interquartile_mean",
    "label_policies",
    "learning_curves",
]
