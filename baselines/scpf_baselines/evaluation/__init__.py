"""Scores, what deviations could gain, and comparisons."""

from scpf_baselines.evaluation.aggregates import Aggregate, interquartile_mean
from scpf_baselines.evaluation.comparison import Comparison, compare
from scpf_baselines.evaluation.curves import learning_curves
from scpf_baselines.evaluation.evaluator import Evaluator, evaluate
from scpf_baselines.evaluation.labels import is_stored_policy, label_policies, unused_label
from scpf_baselines.evaluation.scores import Evaluation
from scpf_baselines.rollouts import ScoreWarning

__all__ = [
    "Aggregate",
    "Comparison",
    "Evaluation",
    "Evaluator",
    "ScoreWarning",
    "compare",
    "evaluate",
    "interquartile_mean",
    "is_stored_policy",
    "label_policies",
    "learning_curves",
    "unused_label",
]
