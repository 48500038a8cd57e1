"""The simulator as PettingZoo and Gymnasium environments, and the policy protocol."""

from scpf_env.envs.episodes import Episodes
from scpf_env.envs.playback import play_back
from scpf_env.envs.policy import Lineup, Player, Players, agent_index

__all__ = ["Episodes", "Lineup", "Player", "Players", "agent_index", "play_back"]
