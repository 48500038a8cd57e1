"""The slices as the agents of PettingZoo environments."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike
from pettingzoo import AECEnv

from scpf_env.envs.adapters.pettingzoo_adapter import ParallelView, TurnTakingView
from scpf_env.envs.admission.layouts import ObservationKind
from scpf_env.envs.admission.slice_encoding import SliceEncoding
from scpf_env.envs.admission.views import SliceView
from scpf_env.envs.core.episodes import Episodes
from scpf_env.envs.core.opponents import Opponents
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array


class SlicingEnv(SliceView, ParallelView):
    """What `parallel_env` returns."""


class TurnTakingEnv(SliceView, TurnTakingView):
    """What `env` returns."""


def parallel_env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
    sector_infos: bool = False,
    assisted: bool = False,
    observation: ObservationKind = "flat",
    agents: Sequence[str] | None = None,
    opponents: Opponents = None,
) -> SlicingEnv:
    """Make the admission game under PettingZoo's Parallel API.

    The agents are the slices `slice_0`, `slice_1`, …. In each step they all choose how many new users to admit. Each
    tries to carry as many users as it can while it meets its target.

    | | |
    |---|---|
    | Action | `Box(0, 1, (B,))`: the probability of admitting a new user at each sector during the step |
    | Observation | A flat float32 vector; see `ObservationLayout`. `observation_layout` names the parts |
    | Reward | `(carried_load − price · cost) / load_scale`, which is about 1. `StepResult` defines its terms |
    | Info | `carried_load`, `btd_sum`, `btd_target`, `cost`, `admitted`, `blocked`, …; see `StepResult` |
    | State | The flat, unassisted observations of all slices, one after another |
    | Start | The steady state of the default admission, or of `options["admission"]`, at `options["time"]` |
    | End | Truncation after `max_cycles` steps; never termination |

    Args:
        scenario: the game, given as anything that `load_scenario` takes. If it is a family, every episode draws a
            scenario from it.
        max_cycles: the number of steps in an episode.
        render_mode: one of "rgb_array", "human", "ansi" and None.
        prices: the weight of `cost` in each slice's reward, of shape (V,). You may pass an equilibrium's `prices`. The
            defaults are those of `Simulator`.
        sector_infos: whether infos also hold `sector_load` and `sector_btd_sum`, each of shape (B,). If some slice
            has a `max_outage`, they also hold `sector_measure`.
        assisted: whether the environment holds each slice at its target, as `HoldTarget` does, so that the agent only
            has to learn where to admit. Three things then change. An action is in `Box(-1, 1, (B,))`, and holds a logit
            for each sector, scaled so that −1 admits no one and 1 admits everyone. Each number x of the observation is
            given as 2 sign(x) log(1 + |x|) − 1, and half the hold's offset is appended. The price becomes `prices` ×
            exp(−0.2 × I), where I is the part of the offset that comes from the controller's integral term.
        observation: "flat" gives a vector, and "sectors" gives a table with a row for each sector. The rows are what
            the slice's agents would see in `sector_env`, so one small neural network can be applied to each.
        agents: the slices that act, such as `["slice_0"]`. By default all of them do.
        opponents: who plays the other slices. Give one `Policy` for them all, an admission of shape (V, B), or a dict
            from each agent to a policy or a vector of shape (B,). By default each plays its default admission.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.parallel_env("micro")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"slice_0": [0.2, 0.3], "slice_1": [1.0, 0.8]}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> sorted(rewards), observations["slice_0"].shape
        (['slice_0', 'slice_1'], (15,))
    """
    simulator = Simulator(scenario, prices=prices)
    episodes = Episodes(simulator, max_cycles, render_mode, agents, opponents)
    return SlicingEnv(SliceEncoding(episodes, assisted=assisted, observation=observation, sector_infos=sector_infos))


def env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    prices: ArrayLike | None = None,
    sector_infos: bool = False,
    assisted: bool = False,
    observation: ObservationKind = "flat",
    agents: Sequence[str] | None = None,
    opponents: Opponents = None,
) -> AECEnv[str, Array, Array]:
    """Make the admission game under PettingZoo's turn-based AEC API. The arguments are those of `parallel_env`.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.env("micro")
        >>> env.reset(seed=0)
        >>> env.step([0.2, 0.3])  # the turn of slice_0
        >>> env.agent_selection
        'slice_1'
    """
    parallel = parallel_env(
        scenario,
        max_cycles,
        render_mode,
        prices=prices,
        sector_infos=sector_infos,
        assisted=assisted,
        observation=observation,
        agents=agents,
        opponents=opponents,
    )
    turns = len(parallel.possible_agents)
    if "tianshou" in sys.modules and turns > 1:
        warnings.warn(
            "Tianshou reads an agent's reward on its own turn, but all rewards come on the last slice's turn, so the "
            "others would see none. Train one slice on the Gymnasium id scpf_baselines:SliceVsNash-v0, or learn from "
            f"{turns}-step returns, which span a whole round of turns.",
            stacklevel=2,
        )
    return TurnTakingEnv(parallel)
