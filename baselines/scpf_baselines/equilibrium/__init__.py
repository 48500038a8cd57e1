"""Best responses and equilibria."""

from scpf_baselines.equilibrium.distributed import AlgorithmParameters
from scpf_baselines.equilibrium.exact import SLACK, audit, nash_conv, trim
from scpf_baselines.equilibrium.response import Game, Responder, as_model, best_response
from scpf_baselines.equilibrium.saturated import saturated_profile
from scpf_baselines.equilibrium.solve import METHODS, Equilibrium, solve_equilibrium

__all__ = [
    "METHODS",
    "SLACK",
    "AlgorithmParameters",
    "Equilibrium",
    "Game",
    "Responder",
    "as_model",
    "audit",
    "best_response",
    "nash_conv",
    "saturated_profile",
    "solve_equilibrium",
    "trim",
]
