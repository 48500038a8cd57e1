"""From the kernels' records of one environment's users to the arrays that `Simulator.users` returns."""

from __future__ import annotations

import numpy as np

from scpf_env.kernels.game import Parameters, State
from scpf_env.model.sharing import sharing_rule
from scpf_env.simulation.engine import Engine
from scpf_env.simulation.results import Users
from scpf_env.support.arrays import FloatArray, ratio


def users_of(engine: Engine, game: Parameters, state: State, env: int, share_factors: FloatArray) -> Users:
    """Return an environment's users at the last tick, which was shared out with `share_factors`, (V, B)."""
    slices, sectors = share_factors.shape
    accounts = state.accounts[env]

    # Each slice keeps its users at the start of its own stretch of the array. Gather them, slice after slice.
    counts = accounts["users"] + accounts["leaving"]
    slice_index = np.repeat(np.arange(slices), counts)
    place = np.arange(counts.sum()) - (counts.cumsum() - counts)[slice_index]  # in its slice's stretch
    records = state.users[env].take(game.slices["first_user"][slice_index] + place)
    sector, reciprocal_rate, position = engine.locate(records, slice_index)

    # A user's BTD is its 1/c over the fraction of its sector that the sharing rule gives it.
    present = np.zeros((slices, sectors))
    np.add.at(present.ravel(), slice_index * sectors + sector, 1.0)
    shares = game.slices["share"][:, None] * share_factors
    portions = sharing_rule(engine.scenario.sharing).portion(present, shares / shares.sum(axis=0))
    return Users(
        id=records["key"],
        slice_index=slice_index,
        sector=sector,
        btd=reciprocal_rate / ratio(portions, present)[slice_index, sector],
        position=position,
        peak_rate=1 / reciprocal_rate,
        origin=records["origin"].astype(np.int64),
        leaving=place >= accounts["users"][slice_index],
    )
