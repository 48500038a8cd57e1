"""A game's frozen settings, their checks and files, families of them, and the built-in ones."""

from scpf_env.importers.contents import DataWarning
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import (
    FamilyLike,
    ScenarioLike,
    list_families,
    load_family,
    load_scenario_or_family,
    sample_scenario,
)
from scpf_env.scenario.model import Sharing
from scpf_env.scenario.queues import Queues
from scpf_env.scenario.slices import CellularSlice, QueueingSlice
from scpf_env.scenario.starter import write_starter

__all__ = [
    "CellularSlice",
    "DataWarning",
    "Family",
    "FamilyLike",
    "QueueingSlice",
    "Queues",
    "ScenarioLike",
    "Sharing",
    "list_families",
    "load_family",
    "load_scenario_or_family",
    "sample_scenario",
    "write_starter",
]
