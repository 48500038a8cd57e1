"""What every folder needs: arrays, settings, text files, the disk cache and threads."""

from scpf_env.support.arrays import Array, FloatArray, check_bool, check_finite, check_int, check_shape, ratio, suggest
from scpf_env.support.cache import cache_folder, cached, digest, source_digest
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
    "cache_folder",
    "cached",
    "check_bool",
    "check_destination",
    "check_finite",
    "check_int",
    "check_shape",
    "describe",
    "digest",
    "ratio",
    "read_text",
    "redirect",
    "source_digest",
    "suggest",
    "usable_cores",
    "write_whole",
]
