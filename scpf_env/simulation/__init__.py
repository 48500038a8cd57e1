"""The batched simulator, and what it hands back."""

from scpf_env.simulation.engine import default_prices, engine_of
from scpf_env.simulation.observation import MEMORY
from scpf_env.simulation.origins import count_flows
from scpf_env.simulation.results import RATES, rate_quantile
from scpf_env.simulation.simulator import slice_parameter, steps_simulated

__all__ = [
    "MEMORY",
    "RATES",
    "count_flows",
    "default_prices",
    "engine_of",
    "rate_quantile",
    "slice_parameter",
    "steps_simulated",
]
