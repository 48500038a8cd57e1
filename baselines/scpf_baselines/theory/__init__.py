"""The results of "Statistical Multiplexing and Traffic Shaping Games for Network Slicing", on any scenario.

The names in `__all__` are the public interface. Submodules are internal and may change.

In array shapes, V counts slices and B sectors. Numbers of equations, theorems and sections refer to that paper. It
compares three sharing rules: SCPF, static slicing (SS) and general processor sharing (GPS). The page of `scpf_env`
defines the terms admission, carried load and BTD.
"""

from scpf_baselines.equilibrium import AlgorithmParameters
from scpf_baselines.theory.dimensioning import Dimensioning, dimension
from scpf_baselines.theory.gains import Analysis, analyze
from scpf_baselines.theory.planner import MAX_VARIABLES as MAX_VARIABLES
from scpf_baselines.theory.planner import Plan, central_plan
from scpf_baselines.theory.simulated import SimulatedGains, simulate_gains, user_btd
from scpf_baselines.theory.static_slicing import SaturatedGain, load_gain, saturated_load_gain, static_slicing_optimum

__all__ = [
    "AlgorithmParameters",
    "Analysis",
    "Dimensioning",
    "Plan",
    "SaturatedGain",
    "SimulatedGains",
    "analyze",
    "central_plan",
    "dimension",
    "load_gain",
    "saturated_load_gain",
    "simulate_gains",
    "static_slicing_optimum",
    "user_btd",
]
