"""The allocation game for PettingZoo and Gymnasium. Saved Gymnasium specs name this module's classes."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from scpf_env.envs.adapters.gymnasium_adapter import DEFAULT_MAX_CYCLES, SingleView, VectorView
from scpf_env.envs.adapters.pettingzoo_adapter import ParallelView, TurnTakingView
from scpf_env.envs.allocation.actions import ActionKind
from scpf_env.envs.allocation.encoding import ProviderEncoding, SectorAllocationEncoding
from scpf_env.envs.allocation.episodes import AllocationEpisodes
from scpf_env.envs.allocation.view import AllocationView
from scpf_env.envs.core.static_admission import StaticAdmission
from scpf_env.scenario.io import FamilyLike, ScenarioLike
from scpf_env.simulation.simulator import Simulator


class AllocationEnv(AllocationView, ParallelView):
    """What `allocation_env` returns."""

    metadata = {**ParallelView.metadata, "name": "scpf_allocation_v0"}  # noqa: RUF012


class TurnTakingAllocationEnv(AllocationView, TurnTakingView):
    """What `allocation_aec_env` returns."""


def allocation_env(
    scenario: ScenarioLike | FamilyLike = "services",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    action: ActionKind = "factors",
    weights: ArrayLike | None = None,
    admission: StaticAdmission = None,
) -> AllocationEnv:
    """Make the allocation game under PettingZoo's Parallel API: an agent for each sector divides it among the slices.

    The agents, `sector_0`, `sector_1` and so on, work for the provider, who owns the network. An action sets each
    slice's share of the sector for one step, and the scenario's sharing rule then applies. Actions do not change who is
    present in the next step, nor what is observed.

    The provider minimises the **objective**: the mean over the slices of weight times `target_ratio`, which is a
    slice's outage or mean BTD over its target. In the long run, the agents' mean reward is 1 less the objective.

    | | |
    |---|---|
    | Action | `Box(-1, 1, (V,))`. Each slice's share is multiplied by exp(2 · action), so 0 is the rule as it stands |
    | Observation | 9 · V float32 values. `observation_layout` names their parts |
    | Reward | 1 − B · the mean over the slices of weight · (the measure in this sector) / (target · L) |
    | Info | `carried_load`, `btd_sum`, `below_min_rate` and `target_ratio`: (V,) arrays for the whole network |
    | State | All sectors' observations, one after another |
    | Start | The steady state of `admission`, or of `options["admission"]`, at `options["time"]` |
    | End | Truncation after `max_cycles` steps; never termination |

    B is the number of sectors, and L a slice's mean number of users. A slice's measure is its number of users below
    `min_rate` if it has a `max_outage`, and otherwise the sum of its users' BTDs. The info's `target_ratio` is the
    step's measure over target · L, so its long-run mean is the slice's ratio.

    Each part of an observation has one value for each slice. 0.1 is added to every number of users before its logarithm
    is taken, and c is a user's peak rate.

    | Part | Meaning |
    |---|---|
    | `users` | log of the slice's users in this sector, averaged over the last step |
    | `recent_users` | The same, with an exponential average over 60 s |
    | `inverse_rate` | log of those users' mean 1/c, over the slice's mean. It is 0 with no users |
    | `slice_users` | log of the slice's users in all sectors, over L |
    | `mean_users` | log(L / B) |
    | `need` | log of the part of a sector that a user with the slice's mean 1/c needs for `min_rate` or its target |
    | `share` | The slice's share in the scenario |
    | `max_outage` | Its cap on outage, or 0 if its target is a BTD |
    | `weight` | Its weight in the objective, up to 100 |

    Args:
        scenario: the game, given as a family or as anything that `load_scenario` takes. It may have any sharing rule
            and any targets.
        max_cycles: the number of steps in an episode.
        render_mode: one of "rgb_array", "human", "ansi" and None.
        action: the form of the actions. "factors" is the form in the table above. With "fractions", an action is in
            `Box(0, 1, (V,))`. Any value under 0.01 counts as 0.01, and the values are then scaled to sum to 1, which
            gives the slices' shares of the sector.
        weights: each slice's weight in the objective, of shape (V,). By default all are 1. Assign `env.weights` at any
            time to change them.
        admission: the probability with which new users are admitted: one number, or an array of shape (V, B) or
            (periods, V, B). By default it is the scenario's default admission under SCPF, whatever its rule, so that
            all rules meet the same users.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.allocation_env("tiny", action="fractions")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {agent: [0.7, 0.3] for agent in env.agents}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> observations["sector_0"].shape, infos["sector_0"]["target_ratio"].shape
        ((18,), (2,))
    """
    episodes = AllocationEpisodes(Simulator(scenario), max_cycles, render_mode, admission)
    return AllocationEnv(SectorAllocationEncoding(episodes, action, weights))


def allocation_aec_env(*arguments: Any, **settings: Any) -> TurnTakingAllocationEnv:
    """The same game under PettingZoo's AEC API. The step is simulated when all sectors have acted."""
    return TurnTakingAllocationEnv(allocation_env(*arguments, **settings))


class ProviderEnv(AllocationView, SingleView):
    """The Gymnasium id `Provider-v0`: all agents of `allocation_env` as one.

    An observation is (B, 9 · V) and an action is (B, V), with a row for each sector. The reward is the mean of the
    sectors' rewards. `max_episode_steps` is Gymnasium's name for `max_cycles`.
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "services",
        *,
        action: ActionKind = "factors",
        weights: ArrayLike | None = None,
        admission: StaticAdmission = None,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        episodes = AllocationEpisodes(Simulator(scenario), max_cycles, render_mode, admission)
        super().__init__(ProviderEncoding(episodes, action, weights), max_episode_steps)


class ProviderVectorEnv(AllocationView, VectorView):
    """`num_envs` copies of `ProviderEnv` in one batched simulator, with the further arguments of `SliceVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | FamilyLike = "services",
        *,
        action: ActionKind = "factors",
        weights: ArrayLike | None = None,
        admission: StaticAdmission = None,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
    ) -> None:
        simulator = Simulator(scenario, num_envs, threads=threads)
        episodes = AllocationEpisodes(simulator, max_cycles, render_mode, admission)
        super().__init__(ProviderEncoding(episodes, action, weights), max_episode_steps, autoreset_mode)
