"""Environments and policies in the middle of an episode.

`python -m tests.stored.views FILE` pickles them with the installed code, each with what it then went on to give.
"""

import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np

import scpf_env
from tests.stored.runs import FAMILY

STEPS = 12  # before the pickle, and again after it
HALF = np.full(4, 0.5)
LEVELS = np.array([1, 0, 1, 1])


def quiet_sectors(seen):
    return seen[..., 0] < seen[..., 8]


def first_numbers(seen):
    return seen[..., :4]


def views():
    """By name, an environment and its action."""
    sectors = scpf_env.sector_env("tiny", reward="difference", assisted=True, teams=["slice_1"])
    return {
        "parallel": (scpf_env.parallel_env("tiny", sector_infos=True), {"slice_0": HALF, "slice_1": HALF}),
        "aec": (scpf_env.env("tiny"), HALF),
        "single": (scpf_env.SliceEnv("tiny", assisted=True), HALF),
        "vector": (scpf_env.SliceVectorEnv(2, "tiny", assisted=True), [HALF, -HALF]),
        "sectors": (sectors, dict(zip(sectors.possible_agents, LEVELS, strict=True))),
        "batch": (scpf_env.SectorBatch("tiny", 2, assisted=True), np.tile(LEVELS, (2, 2, 1))),
        "tables": (scpf_env.SliceEnv("tiny", assisted=True, observation="sectors"), HALF),
        "bidding": (scpf_env.bidding_env("tiny", agents=["slice_1"], opponents="myopic"), {"slice_1": HALF}),
        "bidder": (gymnasium.make("scpf_env:BidderVsNash-v0", scenario="tiny"), HALF),
        "bidders": (gymnasium.make_vec("scpf_env:BidderVsNash-v0", 2, scenario="tiny"), [HALF, -HALF]),
        "family": (scpf_env.SliceEnv(FAMILY), HALF[:3]),
    }


def policies():
    return {
        "held": scpf_env.HoldTarget("tiny", np.ones(4)),
        "assisted": scpf_env.HoldTarget("tiny", first_numbers, assisted=True),
        "team": scpf_env.TeamPolicy("tiny", quiet_sectors),
        "assisted team": scpf_env.TeamPolicy("tiny", quiet_sectors, assisted=True),
    }


def last_observations(env, action):
    for _ in range(STEPS):
        outcome = env.step(action)
    return env.last()[0] if outcome is None else outcome[0]


def last_admission(policy, simulator):
    observations = simulator.step(np.ones((1, 2, 4))).observations
    for _ in range(STEPS):
        admission = policy(observations[0])
        observations = simulator.step(admission[None]).observations
    return admission


def record(path):
    stored = {"views": {}, "policies": {}}
    for name, (env, action) in views().items():
        env.reset(seed=3)
        last_observations(env, action)
        stored["views"][name] = pickle.dumps((env, action)), last_observations(env, action)
    for name, policy in policies().items():
        simulator = scpf_env.Simulator("tiny", seed=3)
        simulator.reset()
        last_admission(policy, simulator)
        stored["policies"][name] = pickle.dumps((policy, simulator)), last_admission(policy, simulator)
    Path(path).write_bytes(pickle.dumps(stored))


if __name__ == "__main__":
    from tests.stored import views as importable  # so that the pickles name this module, and not __main__

    importable.record(sys.argv[1])
