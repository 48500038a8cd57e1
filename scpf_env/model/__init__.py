"""The load model, the terrain that it is measured on, the sharing rules, and the bidding game's formulas."""

from scpf_env.model.bids import play_bids, solve_bids
from scpf_env.model.loads import LoadModel, single_probability
from scpf_env.model.neighbours import closeness, sector_distances
from scpf_env.model.overview import survey
from scpf_env.model.terrain import terrain_of

__all__ = [
    "LoadModel",
    "closeness",
    "play_bids",
    "sector_distances",
    "single_probability",
    "solve_bids",
    "survey",
    "terrain_of",
]
