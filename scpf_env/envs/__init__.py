"""The simulator as PettingZoo and Gymnasium environments, and the policy protocol."""

from scpf_env.envs.episodes import SECTOR_KEYS, Episodes, Options
from scpf_env.envs.hold import MAX_OFFSET, MIN_OFFSET, Hold, assisted_space, expand
from scpf_env.envs.opponents import OfEachDraw
from scpf_env.envs.playback import play_back
from scpf_env.envs.policy import Lineup, Player, Players, agent_index
from scpf_env.envs.sector_agents import Reward, TeamView
from scpf_env.envs.specs import register
from scpf_env.envs.teams import SECTOR_LAYOUT, sector_space
from scpf_env.envs.view import View

__all__ = [
    "MAX_OFFSET",
    "MIN_OFFSET",
    "SECTOR_KEYS",
    "SECTOR_LAYOUT",
    "Episodes",
    "Hold",
    "Lineup",
    "OfEachDraw",
    "Options",
    "Player",
    "Players",
    "Reward",
    "TeamView",
    "View",
    "agent_index",
    "assisted_space",
    "expand",
    "play_back",
    "register",
    "sector_space",
]
