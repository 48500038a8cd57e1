"""A simulator's state on its way into and out of a pickle, and what the pickles of earlier releases lack.

`engines` has one for each environment, or a single one for all.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from scpf_env.kernels.game import BELOW, TOTALS, State, Tally
from scpf_env.simulation.engine import Engine
from scpf_env.support.arrays import Array, aligned_zeros


def renumbered(state: State, engines: Sequence[Engine], *, portable: bool) -> State:
    """Return a copy whose users' indices into tables hold in any process (`portable`), or in this one.

    Every array is copied, since some transports hand over read-only ones.
    """
    users = aligned_zeros(state.users.shape, state.users.dtype)
    users[:] = state.users
    if len(engines) == 1:
        engines[0].renumber(users, portable=portable)
    else:
        for engine, env_users in zip(engines, users, strict=True):
            engine.renumber(env_users, portable=portable)
    return State(state.episodes.copy(), state.accounts.copy(), state.recent_arrivals.copy(), users)


def restored(state: State, engines: Sequence[Engine], tally: Tally) -> State:
    """Return a state that was pickled, ready for this process's kernels. `tally` is scratch space."""
    if "origin" in (state.users.dtype.names or ()):
        return renumbered(state, engines, portable=False)

    # Earlier releases did not record which sector admitted a user.
    users = _with_layout(state.users, engines[0].kernels.USER)
    state = renumbered(state._replace(users=users), engines, portable=False)
    _recover_origins(state, engines, tally)
    return state


def upgrade_simulator(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled simulator's attributes as this release has them."""
    attributes = {"draws": None, "_counts_rates": False} | stored

    # Earlier releases seeded all environments together, or none, and so had one count of resets.
    if isinstance(stored["_resets"], int):
        attributes["_seeds"] = list(stored["_seeds"] or [None] * stored["num_envs"])
        attributes["_resets"] = [stored["_resets"]] * stored["num_envs"]
    return attributes


def upgrade_step_result(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled result's attributes as this release has them. The first release had no `min_rate`."""
    attributes = {"_rates": None} | stored
    if stored["_totals"].shape[-1] < len(TOTALS):
        attributes["_totals"] = np.insert(stored["_totals"], BELOW, 0, axis=-1)
    return attributes


def _with_layout(records: Array, dtype: np.dtype[Any]) -> Array:
    """Return the same records with another layout. New fields are 0, and a number too large for its field is capped."""
    converted = np.zeros(records.shape, dtype)
    for name in records.dtype.names or ():
        if dtype[name].itemsize < records.dtype[name].itemsize:
            converted[name] = np.minimum(records[name], np.iinfo(dtype[name]).max)
        else:
            converted[name] = records[name]
    return converted


def _recover_origins(state: State, engines: Sequence[Engine], tally: Tally) -> None:
    """Fill in the origin of every user that is present."""
    for env, counts in enumerate(state.accounts["users"]):
        engine = engines[env % len(engines)]
        for v, first in enumerate(engine.parameters().slices["first_user"]):
            present = state.users[env, first : first + counts[v]]
            engine.kernels.recover_origins(engine.tables, v, present, tally)
