"""Network slicing under Share Constrained Proportionally Fair allocation, as reinforcement learning environments.

The names in `__all__` are the public interface. Submodules are internal and may change.

In array shapes, V counts slices, B sectors, E environments in a batch, and O the values in an observation. These terms
recur:

- An **admission** holds, for each slice and sector, the probability of admitting a new user.
- A slice's **carried load** is its mean number of users.
- A user's **peak rate**, c, is the rate that it would get with its sector to itself.
- A user's **BTD** (bit transmission delay) is 1 / its actual rate, in s/Mbit.
- A slice's **outage** is the fraction of its users whose rate is below its `min_rate`.
- A slice's **target** is a limit on either its mean BTD or its outage.
- A slice's **default admission** is the largest probability that meets its target when it is used in all sectors.

Numbers of equations and theorems refer to the paper "Statistical Multiplexing and Traffic Shaping Games for Network
Slicing".
"""

import importlib.metadata as _metadata

import pettingzoo as _pettingzoo

from scpf_env import old_names
from scpf_env.envs.adapters.specs import register as _register
from scpf_env.envs.admission.encoded_policies import HoldTarget, TeamPolicy
from scpf_env.envs.admission.multi_agent import env, parallel_env
from scpf_env.envs.admission.sector_agents import SectorBatch, sector_env
from scpf_env.envs.admission.single_agent import SliceEnv, SliceVectorEnv
from scpf_env.envs.allocation.environments import allocation_env
from scpf_env.envs.bids.environments import bidding_env
from scpf_env.envs.core.policy import Policy, StaticPolicy
from scpf_env.model.building import load_model
from scpf_env.model.loads import LoadModel
from scpf_env.model.sharing import user_fractions
from scpf_env.scenario import Family, load_family, sample_scenario
from scpf_env.scenario.io import list_scenarios, load_scenario, save_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.simulation.results import StepResult
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.moved import redirect as _redirect

__version__ = _metadata.version("scpf-env")
__all__ = [
    "Family",
    "HoldTarget",
    "LoadModel",
    "ObservationLayout",
    "Policy",
    "Scenario",
    "SectorBatch",
    "Simulator",
    "SliceEnv",
    "SliceVectorEnv",
    "StaticPolicy",
    "StepResult",
    "TeamPolicy",
    "allocation_env",
    "bidding_env",
    "env",
    "list_scenarios",
    "load_family",
    "load_model",
    "load_scenario",
    "parallel_env",
    "sample_scenario",
    "save_scenario",
    "sector_env",
    "user_fractions",
]

if hasattr(_pettingzoo, "register"):  # from PettingZoo 1.27
    _pettingzoo.register("parallel", "scpf/slicing-v0", entry_point="scpf_env:parallel_env")
    _pettingzoo.register("aec", "scpf/slicing-v0", entry_point="scpf_env:env")
    _pettingzoo.register("parallel", "scpf/sectors-v0", entry_point="scpf_env:sector_env")
    _pettingzoo.register("aec", "scpf/sectors-v0", entry_point="scpf_env.envs.admission.sector_agents:sector_aec_env")
    _pettingzoo.register("parallel", "scpf/bidding-v0", entry_point="scpf_env:bidding_env")
    _pettingzoo.register("aec", "scpf/bidding-v0", entry_point="scpf_env.envs.bids.environments:bidding_aec_env")
    _pettingzoo.register("parallel", "scpf/allocation-v0", entry_point="scpf_env:allocation_env")
    _pettingzoo.register(
        "aec", "scpf/allocation-v0", entry_point="scpf_env.envs.allocation.environments:allocation_aec_env"
    )
_register("SliceVsOpponents-v0", "scpf_env:SliceEnv", "scpf_env:SliceVectorEnv")
_register(
    "BidderVsNash-v0", "scpf_env.envs.bids.environments:BidderEnv", "scpf_env.envs.bids.environments:BidderVectorEnv"
)
_register(
    "Provider-v0",
    "scpf_env.envs.allocation.environments:ProviderEnv",
    "scpf_env.envs.allocation.environments:ProviderVectorEnv",
)
_redirect(__name__, old_names.MOVED, old_names.RENAMED)
