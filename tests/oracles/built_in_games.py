"""Plain calculations of what makes `underdog` and `micro` worth playing."""

import dataclasses

import numpy as np
from scipy import linalg, optimize

import scpf_baselines
import scpf_env
from scpf_env import LoadModel
from scpf_env.support.arrays import FloatArray


def share_kept_ignoring_rivals(model: LoadModel, v: int) -> float:
    """A slice's load over its equilibrium load, if it shapes its traffic blindly and then scales it to its target.

    It gets the better of two shapes: its optimum under static slicing, and its best response to evenly spread rivals.
    """
    eq, agent = scpf_baselines.solve_equilibrium(model), f"slice_{v}"
    spread = model.load_matrix.copy()
    others = np.arange(len(spread)) != v
    spread[others] = spread[others].mean(axis=1, keepdims=True)
    beliefs = (dataclasses.replace(model, sharing="ss"), dataclasses.replace(model, load_matrix=spread))

    def load_at_target(shape: FloatArray) -> float:
        def scaled(factor: float) -> FloatArray:
            return np.where(others[:, None], eq.admission, np.minimum(factor * shape, 1))

        def excess(factor: float) -> float:
            return model.mean_btd(scaled(factor))[v] - model.btd_target[v]

        return model.carried_load(scaled(optimize.brentq(excess, 0, 1e3) if excess(1e3) > 0 else 1e3))[v]

    shapes = (scpf_baselines.best_response(belief, eq.admission, agent) for belief in beliefs)
    return max(map(load_at_target, shapes)) / eq.carried_load[v]


def best_load_by_steps(scenario: scpf_env.Scenario, most: int = 12) -> float:
    """Slice 0's optimum against `nash` in a game like `micro`, if it sees every count but decides only once a second.

    It is the least, over prices, of the best mean reward, by relative value iteration. Admissions are 0, ½ or 1.
    """
    model, counts = scpf_env.load_model(scenario), np.array(list(np.ndindex(most, most)))
    moves, total = counts - counts[:, None], counts.sum(axis=1)

    def transitions(v: int, admission: FloatArray) -> FloatArray:
        slice_, rates = scenario.slices[v], np.zeros(moves.shape[:2])
        for b, one in enumerate(np.eye(2)):
            ending, onward = counts[:, b, None] / slice_.mean_sojourn, slice_.routing[b][1 - b]
            rates += slice_.arrival_rate[b] * admission[b] * (moves == one).all(axis=2)
            rates += ending * (1 - onward) * (moves == -one).all(axis=2)
            rates += ending * onward * (moves == one[::-1] - one).all(axis=2)
        return linalg.expm(rates - np.diag(rates.sum(axis=1)))

    own = np.array([transitions(0, np.array(levels) / 2) for levels in np.ndindex(3, 3)])
    rival = transitions(1, scpf_baselines.solve_equilibrium(scenario).admission[1])
    rival_weight = model.shares[1] / model.shares[0] * counts / np.maximum(total, 1)[:, None]
    slowdowns = (counts**2).sum(axis=1, keepdims=True) + total[:, None] * (counts @ rival_weight.T)
    cost = slowdowns / model.normalized_btd_target[0] - total[:, None]

    def best_reward(price: float) -> float:
        values = np.zeros(cost.shape)
        for _ in range(400):
            values = (own @ ((total[:, None] - price * cost + values - values[0, 0]) @ rival.T)).max(axis=0)
        return values[0, 0]

    return optimize.minimize_scalar(best_reward, bounds=(0.3, 4), options={"xatol": 1e-3}).fun
