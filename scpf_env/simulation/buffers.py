"""The arrays that a simulator gives to its kernels, which allocate nothing. `shape` is (E, V, B)."""

from __future__ import annotations

import numpy as np

from scpf_env.kernels.game import ARRIVALS, BY_SECTOR, PRESENT, SECTOR_FEATURES, SUM, TOTAL, Output, Tally
from scpf_env.kernels.rates import RATE_BINS
from scpf_env.simulation.engine import Engine
from scpf_env.support.arrays import Array, aligned_zeros

MAX_BYTES = 8 * 2**30  # of a batch's users and outputs

_NO_RATES = np.zeros((0, 0, 0))  # tells the kernel not to count users by their rate


def new_users(engine: Engine, shape: tuple[int, int, int], count_rates: bool) -> Array:
    """Return room for the users of all environments, if the whole batch then stays within `MAX_BYTES`."""
    envs, slices, sectors = shape
    bytes_per_sector = 8 * len(BY_SECTOR) + 4 * len(SECTOR_FEATURES) + 16  # the last are recent arrivals and a factor
    bytes_per_slice = bytes_per_sector * sectors + 200
    if count_rates:
        bytes_per_slice += 8 * RATE_BINS
    needed = envs * (engine.capacity * engine.kernels.USER.itemsize + slices * bytes_per_slice)
    if needed > MAX_BYTES:
        raise ValueError(f"num_envs = {envs} needs {needed / 2**30:.3g} GiB, and the limit is 8 GiB; use fewer")
    return aligned_zeros((envs, engine.capacity), engine.kernels.USER)


def new_output(shape: tuple[int, int, int], observation_size: int, count_rates: bool) -> Output:
    """Return the arrays for one step's result. They are new each time, so that callers can keep results."""
    envs, slices, sectors = shape
    totals = np.empty((envs, slices, len(TOTAL)))
    by_sector = np.empty((envs, slices, len(BY_SECTOR), sectors))
    observations = np.empty((envs, slices, observation_size), np.float32)
    rates = _NO_RATES
    if count_rates:
        rates = np.zeros((envs, slices, RATE_BINS))
    return Output(totals, by_sector, observations, rates)


def new_tally(engine: Engine, rated_users: int) -> Tally:
    """Return one thread's scratch space, in which the rates of up to `rated_users` users can be judged."""
    slices = engine.scenario.num_slices
    sectors = engine.scenario.num_sectors
    ticks = engine.scenario.ticks_per_step
    return Tally(
        present=np.zeros((slices, ticks, len(PRESENT), sectors)),
        arrivals=np.zeros((slices, len(ARRIVALS), sectors)),
        sums=np.zeros((slices, len(SUM), sectors)),
        below=np.zeros((slices, sectors), np.int64),
        weight=np.zeros(sectors),
        per_share=np.zeros((slices, sectors)),
        slice_users=np.zeros(slices),
        contention=np.zeros(sectors),
        slowdown=np.zeros((slices, ticks, sectors)),
        scratch=engine.kernels.new_scratch(slices, ticks, rated_users),
    )
