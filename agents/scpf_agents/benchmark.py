"""`train_benchmark` needs no torch itself, so it lives with the suite."""

from scpf_baselines.benchmark import train_benchmark

__all__ = ["train_benchmark"]
