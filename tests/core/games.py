"""Scenarios and independent formulas that several test files use."""

import numpy as np


def worked_example(**changes):
    """Two slices in three sectors, whose loads, BTDs and equilibrium are known."""
    return {
        "network": {"kind": "queueing"},
        "slices": [
            {
                "share": 0.6,
                "btd_target": 1.2,
                "arrival_rate": [0.4, 0.2, 0.05],
                "mean_sojourn": [20, 10, 10],
                "reciprocal_capacity": [0.1, 0.2, 0.1],
                "routing": [[0, 0.4, 0.1], [0.2, 0, 0.2], [0.1, 0.3, 0]],
            },
            {
                "share": 0.4,
                "btd_target": 1.5,
                "arrival_rate": [0.05, 0.1, 0.3],
                "mean_sojourn": [10, 15, 20],
                "reciprocal_capacity": [0.1, 0.1, 0.3],
                "routing": [[0, 0.2, 0], [0.1, 0, 0.5], [0, 0.2, 0]],
            },
        ],
        **changes,
    }


def small_cellular(*slices, **changes):
    """One site and two slices that move at one speed, so it has one small table."""
    base = {"share": 0.5, "normalized_btd_target": 8, "mean_duration": 40}
    slices = slices or ({"arrival_rate": 0.6}, {"arrival_rate": 0.3})
    moving = {"mobility": {"model": "random-waypoint", "speed": 3}}
    return {"network": {"kind": "cellular", "rings": 0}, "slices": [base | moving | s for s in slices], **changes}


def with_max_outage(game, min_rate=0.77, max_outage=0.2):
    """The same game, with a cap on the first slice's outage in place of its BTD target."""
    first, *rest = game["slices"]
    first = {key: value for key, value in first.items() if "btd_target" not in key}
    return game | {"slices": [first | {"min_rate": min_rate, "max_outage": max_outage}, *rest]}


def random_game(seed, max_slices=8, max_sectors=60):
    """From under one user per slice to saturation, with unequal δ, closed sectors and targets out of reach."""
    rng = np.random.default_rng(seed)
    count, sectors = rng.integers(1, max_slices + 1), round(np.exp(rng.uniform(0, np.log(max_sectors))))
    if seed % 5 == 0:
        sectors = max_sectors
    slices = []
    for share in rng.dirichlet(np.full(count, 2.0)):
        routing = rng.random((sectors, sectors)) * (rng.random((sectors, sectors)) < rng.choice([0.1, 0.4, 1]))
        stay = 1 - rng.choice([0.01, 0.1, 0.5, 1]) * rng.uniform(0.5, 1, (sectors, 1))
        routing *= stay / np.maximum(routing.sum(axis=1, keepdims=True), 1e-9)
        arrivals = rng.lognormal(0, 1.5, sectors) * (rng.random(sectors) < rng.choice([0.3, 0.8, 1]))
        sojourn, delta = rng.lognormal(2, 1, sectors), rng.lognormal(-2, rng.choice([0, 0.3, 1]), sectors)
        offered = sojourn @ np.linalg.solve(np.eye(sectors) - routing.T, arrivals)
        slices.append(
            {
                "share": share,
                "btd_target": delta.mean() * rng.choice([0.5, 1.05, 1.5, 3, 10, 40]),
                "arrival_rate": arrivals * 10 ** rng.uniform(-1, 4) / (offered or 1),
                "mean_sojourn": sojourn,
                "reciprocal_capacity": delta,
                "routing": routing,
            }
        )
    return {"network": {"kind": "queueing"}, "slices": slices}


def equation_1(slice_, admission):
    routing = np.asarray(slice_["routing"])
    flow = np.linalg.solve(np.eye(len(routing)) - routing.T, np.asarray(slice_["arrival_rate"]) * admission)
    return np.asarray(slice_["mean_sojourn"]) * flow


def theorem_1(game, admission):
    """Loads (V, B) and mean BTD (V,) of a queueing game, by Eq. 1, 4, 6 and 7 as the paper prints them."""
    loads = np.array([equation_1(s, a) for s, a in zip(game["slices"], admission, strict=True)])
    delta = np.array([s["reciprocal_capacity"] for s in game["slices"]])
    shares = np.array([[s["share"]] for s in game["slices"]])
    total = loads.sum(axis=1, keepdims=True)
    relative = loads / np.where(total > 0, total, 1)
    active = (shares * (1 - np.exp(-total)) * relative).sum(axis=0)
    idle = (shares * np.exp(-loads)).sum(axis=0) - shares * np.exp(-loads)
    bracket = {
        "scpf": 1 - relative + (total + 1) * (active / shares + np.exp(-total) * relative),
        "ss": (loads + 1) / shares,
        "gps": (loads + 1) / shares * (1 - idle),
    }[game.get("sharing", "scpf")]
    return loads, (relative * delta * bracket).sum(axis=1)


def assert_mean(samples, expected, sigmas=4.5):
    """The mean over the first axis is within some standard errors of its expectation."""
    samples = np.asarray(samples)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= sigmas * error + 1e-12).all(), (samples.mean(axis=0), expected)


def run(sim, admission, steps, fields=("carried_load", "btd_sum")):
    """Each environment's means over some steps of a fixed admission."""
    batch = np.repeat(np.asarray(admission, float)[None], sim.num_envs, axis=0)
    sums = [0.0] * len(fields)
    for _ in range(steps):
        out = sim.step(batch)
        sums = [total + getattr(out, field) for total, field in zip(sums, fields, strict=True)]
    return [total / steps for total in sums]


def with_caps(game, *caps):
    """The game with an outage target, (min_rate, max_outage), for each slice in turn; None keeps its BTD target."""
    slices = []
    for slice_, cap in zip(game["slices"], caps, strict=True):
        if cap:
            slice_ = {key: value for key, value in slice_.items() if not key.endswith("btd_target")}
            slice_ |= {"min_rate": cap[0], "max_outage": cap[1]}
        slices.append(slice_)
    return game | {"slices": slices}


def random_capped_game(seed, max_slices=4, max_sectors=8):
    """A `random_game` under any rule, in which most slices have a cap from 0.1% to 50%."""
    rng = np.random.default_rng([seed, 1])
    game = random_game(seed, max_slices, max_sectors) | {"sharing": ("scpf", "gps", "ss")[seed % 3]}
    caps = []
    for v, slice_ in enumerate(game["slices"]):
        min_rate = 1 / (slice_["reciprocal_capacity"].mean() * rng.choice([3, 10, 40]))
        is_capped = v == 0 or rng.random() < 0.7
        caps.append((min_rate, rng.choice([0.001, 0.01, 0.05, 0.2, 0.5])) if is_capped else None)
    return with_caps(game, *caps)
