"""What every folder needs: arrays, settings, text files, the disk cache and threads."""

from scpf_env.support.arrays import Array, FloatArray, finite, ratio, shaped, suggest, whole
from scpf_env.support.moved import redirect
from scpf_env.support.settings import Count, NonNegative, Number, Positive, Settings, describe
from scpf_env.support.text import read_text
from scpf_env.support.threads import usable_cores
from scpf_env.support.writing import check_destination, write_whole

__all__ = [
    "Array",
    "Count",
    "FloatArray",
    "NonNegative",
    "Number",
    "Positive",
    "Settings",
    "check_destination",
    "describe",
    "finite",
    "ratio",
    "read_text",
    "redirect",
    "shaped",
    "suggest",
    "usable_cores",
    "whole",
    "write_whole",
]
