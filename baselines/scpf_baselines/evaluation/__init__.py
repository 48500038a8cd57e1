"""Scores, what deviations could gain, and comparisons."""

from scpf_baselines.evaluation.comparison import Comparison, compare, label_policies, learning_curves
from scpf_baselines.evaluation.scores import Evaluation, Judge, evaluate

__all__ = ["Comparison", "Evaluation", "Judge", "compare", "evaluate", "label_policies", "learning_curves"]
