"""The bidding game for PettingZoo and Gymnasium. Saved Gymnasium specs name this module's classes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from gymnasium.vector import AutoresetMode

from scpf_env.envs.adapters.gymnasium_adapter import DEFAULT_MAX_CYCLES, SingleView, VectorView
from scpf_env.envs.adapters.pettingzoo_adapter import ParallelView, TurnTakingView
from scpf_env.envs.bids.bidders import Bidders
from scpf_env.envs.bids.encoding import BidEncoding
from scpf_env.envs.bids.episodes import BiddingEpisodes
from scpf_env.envs.bids.observations import Observe
from scpf_env.envs.bids.simulator import BiddingSimulator
from scpf_env.envs.bids.view import BiddingView
from scpf_env.envs.core.static_admission import StaticAdmission
from scpf_env.scenario.io import FamilyLike, ScenarioLike


class BiddingEnv(BiddingView, ParallelView):
    """What `bidding_env` returns."""

    metadata = {**ParallelView.metadata, "name": "scpf_bidding_v0"}  # noqa: RUF012


class TurnTakingBiddingEnv(BiddingView, TurnTakingView):
    """What `bidding_aec_env` returns."""

    observe: Any = TurnTakingView.observe  # in the AEC API this name is a method's, not the setting's


def bidding_env(
    scenario: ScenarioLike | FamilyLike = "paper-game",
    max_cycles: int = 200,
    render_mode: str | None = None,
    *,
    observe: Observe = "all",
    agents: Sequence[str] | None = None,
    opponents: Bidders = "scpf",
    admission: StaticAdmission = None,
) -> BiddingEnv:
    """Make the bidding game under PettingZoo's Parallel API: each slice splits its share among the sectors.

    What a slice puts on a sector is its **bid**, and each sector is divided in proportion to the bids on it. A slice
    tries to make the sum of its users' BTDs small. Its **demand** in a sector, K, is its number of users there, n,
    times the sum of their 1/c, where c is a user's peak rate. Bids do not change who is present in the next step.

    | | |
    |---|---|
    | Action | `Box(-1, 1, (B,))`. The bid is in proportion to n · exp(4 · action), so 0 is SCPF |
    | Observation | A float32 table with a row for each sector. `observation_layout` names its columns |
    | Reward | 1 − `btd_sum` / `scpf_btd_sum`, or 0 with no users |
    | Info | `users`, `btd_sum`, `best_response_btd_sum` and `scpf_btd_sum`, of those who were bid for; 0 at a reset |
    | State | All slices' tables of `observe="own"`, flattened one after another |
    | Start | The steady state of `admission`, or of `options["admission"]`, at `options["time"]` |
    | End | Truncation after `max_cycles` steps; never termination |

    The next table lists the columns of an observation. In it, r is a slice's √K in the sector divided by its mean √K
    over all sectors. The logarithm of 0 is given as 0.

    | Column | Meaning |
    |---|---|
    | `present` | 1 if the slice has users here |
    | `users` | log(n over its mean in all sectors) |
    | `demand` | log r |
    | `share` | The slice's share |
    | `last_rival_bids` | log(0.01 + B · the rivals' total bid in the last step). With `"own"` this is the last column |
    | `contested` | 1 if a rival has users here |
    | `rival_demand` | log Σ share · r, over the rivals |
    | `each_demand` | V − 1 columns: each rival's log(1 + r), from the next slice on and round to the one before |
    | `each_share` | V − 1 columns: their shares |

    Args:
        scenario: the game, given as a family or as anything that `load_scenario` takes. Its sharing rule must be SCPF.
        max_cycles: the number of steps in an episode.
        render_mode: one of "rgb_array", "human", "ansi" and None.
        observe: with "all", an agent sees every slice's users. With "own", it sees its own users, and only the rivals'
            bids of the last step.
        agents: the slices that act, such as `["slice_0"]`. By default all of them do.
        opponents: who plays the other slices. Give "scpf", "nash", "myopic", a callable from n observations to their
            actions, or a dict from each agent to one of those. A callable gets the observations that `observe` selects.
            To play against a trained model, pass it through `scpf_baselines.make_bidders`.
        admission: the fixed probability with which new users are admitted. It is one number, or an array of shape (V,
            B) or (periods, V, B). By default each slice plays its default admission.

    Examples:
        >>> import scpf_env
        >>> env = scpf_env.bidding_env("tiny")
        >>> observations, infos = env.reset(seed=0)
        >>> actions = {"slice_0": [0.1, 0, 0, -0.1], "slice_1": [0, 0, 0, 0]}
        >>> observations, rewards, terminations, truncations, infos = env.step(actions)
        >>> info = infos["slice_0"]
        >>> observations["slice_0"].shape, info["best_response_btd_sum"] < info["btd_sum"]
        ((4, 9), True)
    """
    simulator = BiddingSimulator(scenario)
    episodes = BiddingEpisodes(simulator, max_cycles, render_mode, agents, opponents, observe, admission)
    return BiddingEnv(BidEncoding(episodes))


def bidding_aec_env(*arguments: Any, **settings: Any) -> TurnTakingBiddingEnv:
    """The same game under PettingZoo's AEC API. No slice sees a bid before all have made theirs."""
    return TurnTakingBiddingEnv(bidding_env(*arguments, **settings))


class BidderEnv(BiddingView, SingleView):
    """The Gymnasium id `BidderVsNash-v0`: one slice of `bidding_env`, whose rivals bid as in the equilibrium.

    `max_episode_steps` is Gymnasium's name for `max_cycles`.
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Bidders = "nash",
        *,
        observe: Observe = "all",
        admission: StaticAdmission = None,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        simulator = BiddingSimulator(scenario)
        episodes = BiddingEpisodes(simulator, max_cycles, render_mode, [agent], opponents, observe, admission)
        super().__init__(BidEncoding(episodes), max_episode_steps)


class BidderVectorEnv(BiddingView, VectorView):
    """`num_envs` copies of `BidderEnv` in one batched simulator, with the further arguments of `SliceVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        agent: str = "slice_0",
        opponents: Bidders = "nash",
        *,
        observe: Observe = "all",
        admission: StaticAdmission = None,
        max_cycles: int = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int = 1,
    ) -> None:
        simulator = BiddingSimulator(scenario, num_envs, threads=threads)
        episodes = BiddingEpisodes(simulator, max_cycles, render_mode, [agent], opponents, observe, admission)
        super().__init__(BidEncoding(episodes), max_episode_steps, autoreset_mode)
