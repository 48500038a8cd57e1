"""The simulator as environments for reinforcement learning, and the policy protocol.

Every environment has three parts:

1. `episodes.py` runs a batch of episodes, and plays the opponents.
2. An encoding, in `encodings/`, says what agents see, what their actions mean and what they are paid.
3. An adapter puts that in a library's form: `pettingzoo_adapter.py`, `gymnasium_adapter.py`, or for Stable-Baselines3
   `scpf_agents/vec_env.py`.

`multi_agent.py`, `single_agent.py` and `sector_agents.py` put the three together. `bidding.py` does so for the bidding
game, whose batch has a static admission (`bid_episodes.py`) and opponents who bid (`bidders.py`).
"""

from scpf_env.envs.bid_episodes import BiddingEpisodes, StaticAdmission
from scpf_env.envs.bid_observations import Observe, bid_space, check_observe, could_be_bid_observations
from scpf_env.envs.bidders import BIDDERS, Bidders, BiddingLineup, check_bidder
from scpf_env.envs.encodings.base import VIEW_RECORD, Encoding, Info
from scpf_env.envs.encodings.bids import BidEncoding
from scpf_env.envs.encodings.sectors import Reward, SectorEncoding
from scpf_env.envs.encodings.slices import SliceEncoding
from scpf_env.envs.episodes import Episodes, Options
from scpf_env.envs.hold import MAX_LOGIT, MAX_OFFSET, MIN_OFFSET, Hold
from scpf_env.envs.layouts import (
    SECTOR_LAYOUT,
    Layout,
    ObservationKind,
    assisted_space,
    expand,
    sector_space,
    table_space,
)
from scpf_env.envs.opponents import OpponentFactory, Opponents
from scpf_env.envs.playback import play_back
from scpf_env.envs.policy import Bidder, Lineup, Player, Players, agent_index
from scpf_env.envs.specs import register
from scpf_env.envs.view import BiddingView, SliceView, TeamView, View

__all__ = [
    "BIDDERS",
    "MAX_LOGIT",
    "MAX_OFFSET",
    "MIN_OFFSET",
    "SECTOR_LAYOUT",
    "VIEW_RECORD",
    "BidEncoding",
    "Bidder",
    "Bidders",
    "BiddingEpisodes",
    "BiddingLineup",
    "BiddingView",
    "Encoding",
    "Episodes",
    "Hold",
    "Info",
    "Layout",
    "Lineup",
    "ObservationKind",
    "Observe",
    "OpponentFactory",
    "Opponents",
    "Options",
    "Player",
    "Players",
    "Reward",
    "SectorEncoding",
    "SliceEncoding",
    "SliceView",
    "StaticAdmission",
    "TeamView",
    "View",
    "agent_index",
    "assisted_space",
    "bid_space",
    "check_bidder",
    "check_observe",
    "could_be_bid_observations",
    "expand",
    "play_back",
    "register",
    "sector_space",
    "table_space",
]
