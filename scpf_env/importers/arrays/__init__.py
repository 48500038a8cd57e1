"""Read the vectors and matrices of a scenario from tables or .npy files."""

from scpf_env.importers.arrays.reading import read_array

__all__ = ["read_array"]
