"""Keeping on disk what was solved for a game with outage targets, which takes seconds."""

from __future__ import annotations

import functools
import pickle
from collections.abc import Callable
from pathlib import Path

import numpy as np

from scpf_baselines.equilibrium.day import Day
from scpf_env.model import rate_table
from scpf_env.support import Array, cached, digest, source_digest


def cached_if_slow(kind: str, day: Day, solve: Callable[[], tuple[Array, ...]]) -> tuple[Array, ...]:
    """Return `solve()`. If some slice has an outage target, it comes from disk when this day was solved before."""
    if not day.has_outage_target.any():
        return solve()

    first = day.models[0]
    parts: list[object] = [first.sharing, day.shares, day.population, day.target, day.has_outage_target]
    parts += [day.outage_exponent, np.frombuffer(pickle.dumps(day.carry_over), np.uint8)]
    for model in day.models:
        parts += [model.load_matrix, model.delay_matrix]
        for v in np.flatnonzero(day.has_outage_target).tolist():
            parts += rate_table(model, v)
    return cached(kind, digest(*parts, _solver_digest()), solve)


@functools.cache
def _solver_digest() -> str:
    """A hash of the source of the solver and of the model that it calls."""
    solver = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    return digest(*solver, source_digest("model/loads.py", "model/outage.py", "model/sharing.py", "kernels/outage.py"))
