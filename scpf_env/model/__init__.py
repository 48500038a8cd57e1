"""The load model, the terrain that it is measured on, the sharing rules, and the bidding game's formulas."""

from scpf_env.model.bids import play_bids, solve_bids
from scpf_env.model.default_admission import single_probability
from scpf_env.model.loads import LoadModel, least_outage, rate_table, users_below
from scpf_env.model.neighbours import closeness, sector_distances
from scpf_env.model.outage import Expansion, UsersBelow
from scpf_env.model.overview import survey
from scpf_env.model.terrain import terrain_of

__all__ = [
    "Expansion",
    "LoadModel",
    "UsersBelow",
    "closeness",
    "least_outage",
    "play_bids",
    "rate_table",
    "sector_distances",
    "single_probability",
    "solve_bids",
    "survey",
    "terrain_of",
    "users_below",
]
