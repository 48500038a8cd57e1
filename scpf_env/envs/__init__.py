"""The simulator as environments for reinforcement learning, and the policy protocol.

Every environment has three parts:

1. A batch, from `core/episodes.py`, runs episodes and plays the opponents.
2. An encoding says what agents see, what their actions mean and what they are paid.
3. An adapter, from `adapters/`, puts that in the form of PettingZoo or Gymnasium. The adapter for Stable-Baselines3 is
   `scpf_agents/sb3_adapter.py`.

Each game has a folder, with its encodings and the constructors that put the three parts together.
"""

from scpf_env.envs.adapters.specs import register
from scpf_env.envs.admission.hold import MAX_LOGIT, MAX_OFFSET, MIN_OFFSET, Hold
from scpf_env.envs.admission.layouts import SECTOR_LAYOUT, ObservationKind, assisted_space, expand, sector_space
from scpf_env.envs.admission.playback import play_back
from scpf_env.envs.admission.sector_encoding import Reward, SectorEncoding
from scpf_env.envs.admission.slice_encoding import SliceEncoding
from scpf_env.envs.admission.views import SliceView, TeamView
from scpf_env.envs.allocation.actions import FACTOR_RANGE, LOWEST_ACTION, ActionKind, check_action_kind
from scpf_env.envs.allocation.encoding import AllocationEncoding, SectorAllocationEncoding, check_weights
from scpf_env.envs.allocation.environments import ProviderVectorEnv
from scpf_env.envs.allocation.episodes import AllocationEpisodes
from scpf_env.envs.allocation.observations import (
    FEW_USERS,
    allocation_layout,
    allocation_space,
    could_be_allocation_observations,
)
from scpf_env.envs.allocation.view import AllocationView
from scpf_env.envs.bids.bidders import BIDDERS, Bidders, BiddingLineup, check_bidder
from scpf_env.envs.bids.encoding import BidEncoding
from scpf_env.envs.bids.episodes import BiddingEpisodes
from scpf_env.envs.bids.observations import Observe, bid_space, check_observe, could_be_bid_observations
from scpf_env.envs.bids.simulator import BiddingSimulator
from scpf_env.envs.bids.view import BiddingView
from scpf_env.envs.core.encoding import VIEW_RECORD, Encoding, Info
from scpf_env.envs.core.episodes import Episodes, Options
from scpf_env.envs.core.games import GAMES, Allocator, Bidder, refuse_other_game, wrong_game
from scpf_env.envs.core.layouts import Layout, table_space
from scpf_env.envs.core.opponents import OpponentFactory, Opponents
from scpf_env.envs.core.policy import Lineup, Player, Players, agent_index
from scpf_env.envs.core.static_admission import StaticAdmission
from scpf_env.envs.core.view import View, encoding_of

__all__ = [
    "BIDDERS",
    "FACTOR_RANGE",
    "FEW_USERS",
    "GAMES",
    "LOWEST_ACTION",
    "MAX_LOGIT",
    "MAX_OFFSET",
    "MIN_OFFSET",
    "SECTOR_LAYOUT",
    "VIEW_RECORD",
    "ActionKind",
    "AllocationEncoding",
    "AllocationEpisodes",
    "AllocationView",
    "Allocator",
    "BidEncoding",
    "Bidder",
    "Bidders",
    "BiddingEpisodes",
    "BiddingLineup",
    "BiddingSimulator",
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
    "ProviderVectorEnv",
    "Reward",
    "SectorAllocationEncoding",
    "SectorEncoding",
    "SliceEncoding",
    "SliceView",
    "StaticAdmission",
    "TeamView",
    "View",
    "agent_index",
    "allocation_layout",
    "allocation_space",
    "assisted_space",
    "bid_space",
    "check_action_kind",
    "check_bidder",
    "check_observe",
    "check_weights",
    "could_be_allocation_observations",
    "could_be_bid_observations",
    "encoding_of",
    "expand",
    "play_back",
    "refuse_other_game",
    "register",
    "sector_space",
    "table_space",
    "wrong_game",
]
