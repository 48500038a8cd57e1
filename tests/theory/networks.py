"""Small queueing scenarios for the theory's tests."""

import numpy as np
from hypothesis import strategies as st

seeds = st.integers(0, 2**32)


def still(loads, shares=None, targets=10.0, delta=0.1, **changes):
    """Users who never move, with these mean loads (V, B) and normalized targets."""
    loads = np.asarray(loads, float)
    shares = np.full(len(loads), 1 / len(loads)) if shares is None else shares
    rows = zip(loads, shares, np.broadcast_to(targets, len(loads)), np.broadcast_to(delta, loads.shape), strict=True)
    slices = [
        {
            "share": float(share),
            "normalized_btd_target": float(target),
            "arrival_rate": load / 5,
            "mean_sojourn": 5,
            "reciprocal_capacity": capacity,
            "routing": np.zeros((len(load), len(load))),
        }
        for load, share, target, capacity in rows
    ]
    return {"network": {"kind": "queueing"}, "slices": slices, **changes}


def random_loads(seed):
    """Loads (V, B) from light to heavy with some empty sectors, shares (V,), and δ (V, B)."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 6), rng.integers(1, 9)
    loads = rng.lognormal(0, 1, shape) * (rng.random(shape) < 0.7)
    loads[np.arange(shape[0]), rng.integers(shape[1], size=shape[0])] += 0.1
    shares = rng.dirichlet(np.full(shape[0], 3.0))
    return loads * 10 ** rng.uniform(-1.5, 1, (shape[0], 1)), shares, rng.lognormal(-2, 0.5, shape)


def moving(seed, arrivals=1.0, **changes):
    """Two to four slices whose users move, with equal δ (Assumption 1)."""
    rng = np.random.default_rng(seed)
    count, sectors = rng.integers(2, 5), rng.integers(2, 7)
    slices = [
        {
            "share": share,
            "normalized_btd_target": rng.uniform(2, 8) / share,
            "arrival_rate": arrivals * rng.uniform(0.1, 1, sectors),
            "mean_sojourn": rng.uniform(1, 6, sectors),
            "reciprocal_capacity": np.full(sectors, rng.uniform(0.05, 0.3)),
            "routing": rng.dirichlet(np.full(sectors, 0.5), sectors) * rng.uniform(0, 0.9),
        }
        for share in rng.dirichlet(np.full(count, 5.0))
    ]
    return {"network": {"kind": "queueing"}, "slices": slices, **changes}


def with_shares(scenario, shares):
    slices = [slice_.replace(share=float(share)) for slice_, share in zip(scenario.slices, shares, strict=True)]
    return scenario.replace(slices=slices)
