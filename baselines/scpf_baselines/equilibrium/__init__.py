"""Best responses and equilibria."""

from scpf_baselines.equilibrium.carry_over import still_present
from scpf_baselines.equilibrium.ceiling import FeedbackCeiling, feedback_ceiling, quick_ceiling
from scpf_baselines.equilibrium.day import Day, DayResponder
from scpf_baselines.equilibrium.distributed import AlgorithmParameters
from scpf_baselines.equilibrium.exact import SLACK, audit, best_response, nash_conv, settle, trim
from scpf_baselines.equilibrium.response import ModelLike, as_model, require_btd_targets
from scpf_baselines.equilibrium.rules import rule_of
from scpf_baselines.equilibrium.saturated import saturated_profile
from scpf_baselines.equilibrium.solve import METHODS, Equilibrium, solve_day, solve_equilibrium

__all__ = [
    "METHODS",
    "SLACK",
    "AlgorithmParameters",
    "Day",
    "DayResponder",
    "Equilibrium",
    "FeedbackCeiling",
    "ModelLike",
    "as_model",
    "audit",
    "best_response",
    "feedback_ceiling",
    "nash_conv",
    "quick_ceiling",
    "require_btd_targets",
    "rule_of",
    "saturated_profile",
    "settle",
    "solve_day",
    "solve_equilibrium",
    "still_present",
    "trim",
]
