"""The load model, the terrain that it is measured on, and the sharing rules."""

from scpf_env.model.loads import LoadModel, single_probability
from scpf_env.model.neighbours import closeness, sector_distances
from scpf_env.model.overview import survey
from scpf_env.model.terrain import terrain_of

__all__ = ["LoadModel", "closeness", "sector_distances", "single_probability", "survey", "terrain_of"]
