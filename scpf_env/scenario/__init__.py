"""A game's frozen settings, their checks and files, and the built-in scenarios."""

from scpf_env.scenario.io import ScenarioLike
from scpf_env.scenario.model import Queues, Sharing
from scpf_env.scenario.slices import CellularSlice, QueueingSlice
from scpf_env.scenario.starter import write_starter

__all__ = ["CellularSlice", "QueueingSlice", "Queues", "ScenarioLike", "Sharing", "write_starter"]
