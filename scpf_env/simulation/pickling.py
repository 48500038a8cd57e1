"""A simulator's state on its way into and out of a pickle, and what the pickles of earlier releases lack.

`engines` has one for each environment, or a single one for all.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from scpf_env.kernels.game import ACCOUNT, BY_SECTOR, INFO_KEYS, INFO_KEYS_WITH_MIN_RATE, TOTAL, State, Tally
from scpf_env.simulation.engine import Engine
from scpf_env.support.arrays import Array, aligned_zeros

# Up to version 0.3.0, a pickled result did not name its statistics. These were they.
OLD_TOTALS = ("carried_load", "btd_sum", "btd_target", "cost", "admitted", "blocked", "below_min_rate", "reward")
OLD_BY_SECTOR = ("load", "btd_sum", "arrivals", "admitted")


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
    if state.accounts.dtype != ACCOUNT:  # up to version 0.3.0, BTD was the only measure
        accounts = _with_layout(state.accounts, ACCOUNT)
        accounts["recent_measure"] = state.accounts["recent_btd_sum"]
        state = state._replace(accounts=accounts)
    if "origin" in (state.users.dtype.names or ()):
        return renumbered(state, engines, portable=False)

    # Earlier releases did not record which sector admitted a user.
    users = _with_layout(state.users, engines[0].kernels.USER)
    state = renumbered(state._replace(users=users), engines, portable=False)
    _recover_origins(state, engines, tally)
    return state


def upgrade_simulator(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled simulator's attributes as this release has them."""
    attributes = {"draws": None, "_share_factors": None} | stored

    # Up to version 0.3.0, rates were counted exactly if some slice had a `min_rate`.
    if "_info_keys" not in stored:
        has_min_rate = bool(attributes.pop("_counts_rates", False))
        attributes["_count_rates"] = has_min_rate
        attributes["_info_keys"] = _old_info_keys(has_min_rate)

    # Earlier releases seeded all environments together, or none, and so had one count of resets.
    if isinstance(stored["_resets"], int):
        attributes["_seeds"] = list(stored["_seeds"] or [None] * stored["num_envs"])
        attributes["_resets"] = [stored["_resets"]] * stored["num_envs"]
    return attributes


def upgrade_step_result(state: Any) -> dict[str, Any]:
    """Return a pickled result's attributes as this release has them. A statistic that was not recorded is NaN."""
    if isinstance(state, tuple):
        stored = _with_old_names(state[1])
    else:
        stored = dict(state)
    totals = dict(zip(stored.pop("total_names"), np.moveaxis(stored["_totals"], 2, 0), strict=True))
    sectors = dict(zip(stored.pop("sector_names"), np.moveaxis(stored["_sectors"], 2, 0), strict=True))

    # Before there were other targets, every slice's was on its BTD.
    totals.setdefault("below_min_rate", np.zeros_like(totals["carried_load"]))
    totals.setdefault("measure", totals["btd_sum"])
    totals.setdefault("target", totals["btd_target"])
    sectors.setdefault("measure", sectors["btd_sum"])
    return stored | {"_totals": _stacked(totals, TOTAL._fields), "_sectors": _stacked(sectors, BY_SECTOR._fields)}


def _with_old_names(slots: dict[str, Any]) -> dict[str, Any]:
    """Name the statistics of a result of version 0.3.0 or earlier. The first release had no `below_min_rate`."""
    names = list(OLD_TOTALS)
    if slots["_totals"].shape[2] < len(names):
        names.remove("below_min_rate")
    rates = slots.get("_rates")
    return slots | {
        "_rates": rates,
        "_info_keys": _old_info_keys(rates is not None),
        "total_names": names,
        "sector_names": OLD_BY_SECTOR[: slots["_sectors"].shape[2]],
    }


def _old_info_keys(has_min_rate: bool) -> tuple[str, ...]:
    if has_min_rate:
        return INFO_KEYS_WITH_MIN_RATE
    return INFO_KEYS


def _stacked(statistics: dict[str, Array], names: Sequence[str]) -> Array:
    """Return the named statistics, each (E, V, ...), along a new third axis."""
    unknown = np.full_like(statistics["btd_sum"], np.nan)
    return np.stack([statistics.get(name, unknown) for name in names], axis=2)


def _with_layout(records: Array, dtype: np.dtype[Any]) -> Array:
    """Return the same records with another layout. New fields are 0, and a number too large for its field is capped."""
    converted = np.zeros(records.shape, dtype)
    for name in set(records.dtype.names or ()) & set(dtype.names or ()):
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
