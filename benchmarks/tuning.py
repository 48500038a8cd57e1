"""Tune the standard learners, each with the same effort: `python -m benchmarks.tuning [LEARNER]...`.

Each trains once with each of four settings, on a game that is not in the suite. Its file has the best as its defaults.
"""

import importlib
import itertools
import sys
import tempfile
from pathlib import Path

import scpf_baselines
import scpf_env
from scpf_baselines.benchmark import Game

PPO_FAMILY = ("ippo", "ippo-team-reward", "ippo-sector-reward", "ippo-no-hold", "ppo-lagrangian", "mappo")
LEARNERS = (*PPO_FAMILY, "idqn", "vdn")
LEARNING_RATES, GAMMAS, STEPS, SEED = (0.002, 0.006), (0.75, 0.9), 12_000, 50
HOT_SPOTS = {"model": "slaw", "hurst": 0.5, "speed": 0.3}
GAME = {
    "network": {"kind": "cellular", "radio": {"shadowing": 3}},
    "slices": [
        {"share": share, "normalized_btd_target": target, "arrival_rate": 2, "mean_duration": 120, "mobility": mobility}
        for share, target, mobility in (
            (0.25, 6, {"model": "random-waypoint", "speed": 0.3}),
            (0.25, 9, HOT_SPOTS | {"map_seed": 5}),
            (0.5, 7, HOT_SPOTS | {"map_seed": 6}),
        )
    ],
}


def score(name: str, learning_rate: float, gamma: float) -> float:
    """The lowest slice's."""
    learner, scenario = importlib.import_module(f"scpf_learners.{name.replace('-', '_')}"), scpf_env.load_scenario(GAME)
    with tempfile.TemporaryDirectory() as scratch:
        scpf_env.save_scenario(scenario, file := Path(scratch, "game.toml"))
        learner.train(Game(str(file), STEPS), SEED, Path(scratch), learning_rate, gamma)
        policy = learner.load(Path(scratch), scenario)
        return scpf_baselines.evaluate(scenario, policy, runs=8, steps=240, nash_conv=False).score.min()


if __name__ == "__main__":
    for name, rate, gamma in itertools.product(sys.argv[1:] or LEARNERS, LEARNING_RATES, GAMMAS):
        print(f"{name:20} learning_rate={rate} gamma={gamma:<5} {score(name, rate, gamma):.3f}", flush=True)
