"""Section VI-B's queueing version of the cellular game, with routing measured from its mobility.

`python -m scpf_env.model.markov` prints the built-in scenario `paper-game-queueing`.
"""

from __future__ import annotations

import json
from typing import cast

import numpy as np

from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.io import load_scenario
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.slices import CellularSlice
from scpf_env.support.arrays import ratio

EXIT_PROBABILITY = 0.1
ARRIVAL_RATE = 0.5  # users/s in every sector


def paper_game_queueing() -> Scenario:
    """Handover frequencies and holding times of `paper-game`'s users, with one δ per slice (Assumption 1).

    A sector that a slice's users never leave, because they never enter it, takes the mean over all slices.
    """
    cellular = load_scenario("paper-game")
    slices = cast(tuple[CellularSlice, ...], cellular.slices)
    measured = np.array([terrain_of(cellular).pairs(slice_.mobility, 1) for slice_ in slices])
    moves = measured[:, 0].transpose(0, 2, 1)  # (V, from, to), from one tick to the next
    is_handover = 1 - np.eye(cellular.num_sectors)
    moves = np.where((moves * is_handover).any(axis=2, keepdims=True), moves, moves.mean(axis=0))
    handovers = moves * is_handover
    leaving = handovers.sum(axis=2)
    return load_scenario(
        {
            "name": "paper-game-queueing",
            "description": "Section VI-B: paper-game's mobility as a routing matrix, with uniform arrivals",
            "network": {"kind": "queueing"},
            "slices": [
                {
                    "name": slice_.name,
                    "share": slice_.share,
                    "normalized_btd_target": slice_.normalized_btd_target,
                    "arrival_rate": ARRIVAL_RATE,
                    "mean_sojourn": ratio(moves[v].sum(axis=1), leaving[v]),
                    "reciprocal_capacity": measured[v, 1].sum(),
                    "routing": (1 - EXIT_PROBABILITY) * ratio(handovers[v], leaving[v, :, None]),
                }
                for v, slice_ in enumerate(slices)
            ],
        }
    )


def as_toml(scenario: Scenario) -> str:
    """A queueing scenario with one line for each vector and each row of routing."""
    lines = ["# Written by `python -m scpf_env.model.markov`."]
    lines += [f"{key} = {json.dumps(getattr(scenario, key))}" for key in ("name", "description")]
    lines.append('network = { kind = "queueing" }')
    for slice_ in scenario.slices:
        fields = slice_.model_dump(exclude_defaults=True)
        rows = [f"    {json.dumps([entry or 0 for entry in row])}," for row in fields.pop("routing")]
        lines += ["", "[[slices]]", *(f"{key} = {json.dumps(value)}" for key, value in fields.items())]
        lines += ["routing = [", *rows, "]"]
    return "\n".join(lines)


if __name__ == "__main__":
    print(as_toml(paper_game_queueing()))
