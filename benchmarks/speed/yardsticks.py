"""What the speed benchmark compares with, besides the model in plain NumPy."""

from __future__ import annotations

import time

import numba
import numpy as np

from scpf_env import LoadModel
from scpf_env.kernels.draws import bits
from scpf_env.support.arrays import Array


@numba.njit
def bare_loop(table: Array, key: np.uint64, ticks: int, counters: Array) -> None:
    """The least that a user's tick can be: one random number, one table read and one addition."""
    for tick in range(ticks):
        index = (bits(key, tick) >> np.uint64(32)) * np.uint64(len(table)) >> np.uint64(32)
        counters[table[index]] += 1


def take_turns_in_cvxpy(model: LoadModel, tolerance: float = 1e-5) -> Array:
    """The carried loads of the high-load game (Eq. 22–24), by best responses in turn.

    Each slice's problem is built once, with the others' load as a parameter, as CVXPY's guide advises. Variables are
    scaled to be near 1 and A is never inverted; the solver fails otherwise.
    """
    import cvxpy as cp

    slices, sectors = model.shape
    offered = model.load_matrix.sum(axis=(1, 2))
    turns = []
    for v, share in enumerate(model.shares):
        z, x, rivals = cp.Variable(sectors, nonneg=True), cp.Variable(), cp.Parameter(sectors)
        relative = sectors * model.load_matrix[v] / offered[v] @ z  # B ρ̃, with z = a x and x = offered / carried
        budget = share * (model.normalized_btd_target[v] - 1) * sectors / offered[v]
        limits = [
            cp.sum(relative) == sectors,
            z <= x,
            (share * cp.sum_squares(relative) + rivals @ relative) / sectors <= budget * x,
        ]
        turns.append((cp.Problem(cp.Minimize(x), limits), rivals, relative, x))

    loads, shapes = offered.copy(), sectors * model.load_matrix.sum(axis=2) / offered[:, None]
    for _ in range(100):
        before = loads.copy()
        for v, (problem, rivals, relative, x) in enumerate(turns):
            rivals.value = model.shares @ shapes - model.shares[v] * shapes[v]
            problem.solve(solver=cp.CLARABEL)
            loads[v], shapes[v] = offered[v] / x.value, relative.value
        if np.allclose(loads, before, rtol=tolerance):
            return loads
    raise RuntimeError(f"the {slices} slices did not settle")


def mobile_env_rate(stations: int = 57, users: int = 570, steps: int = 1) -> float:
    """User-steps per second in mobile-env, whose task is to choose users' stations."""
    from mobile_env.core.base import MComCore
    from mobile_env.core.entities import BaseStation, UserEquipment

    config = MComCore.default_config() | {"width": 900, "height": 900}
    places = np.random.default_rng(0).uniform(0, 900, (stations, 2))
    env = MComCore(
        [BaseStation(index, tuple(place), **config["bs"]) for index, place in enumerate(places)],
        [UserEquipment(index, **config["ue"]) for index in range(users)],
        config,
    )
    env.reset()
    env.action_space.seed(0)
    began = time.process_time()
    for _ in range(steps):
        env.step(env.action_space.sample())
    return users * steps / (time.process_time() - began)
