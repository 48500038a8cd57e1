"""Tune learners, each with the protocol's allowance: eight trials of a random search, on games outside the suite.

Usage: python -m benchmarks.tuning [--steps STEPS] [--workers WORKERS] [LEARNER]...

By default it tunes every built-in learner that has the settings `learning_rate` and `gamma`. All get the same eight
draws of those. A trial trains once on each game, and its score is the mean over the games of the lowest slice's. The
best trial is printed as flags for `scpf benchmark`.
"""

import argparse
import functools
import importlib
import inspect
import tempfile
from pathlib import Path
from types import ModuleType

import numpy as np

import scpf_baselines
import scpf_env
from scpf_baselines.benchmark import Game, built_in_learners, run_jobs

TRIALS = 8
STEPS = 12_000  # on each game
SEED = 50  # of the search and of training; the protocol's are 0 to 4
# Both are drawn evenly in their logarithm. The horizon is 1 / (1 - gamma), so gamma runs from 1/3 to 0.99.
LEARNING_RATES = (1e-4, 3e-2)
HORIZONS = (1.5, 100)

Settings = dict[str, float]


def cellular_game(speed: float, shares: list[float], targets: list[float], first_map: int) -> dict[str, object]:
    """The first slice's users roam evenly, and each other slice's gather at hot spots of its own."""
    slices = []
    for index, (share, target) in enumerate(zip(shares, targets, strict=True)):
        mobility: dict[str, object] = {"model": "random-waypoint", "speed": speed}
        if index > 0:
            mobility = {"model": "slaw", "hurst": 0.5, "speed": speed, "map_seed": first_map + index - 1}
        traffic = {"arrival_rate": 2, "mean_duration": 120, "mobility": mobility}
        slices.append({"share": share, "normalized_btd_target": target, **traffic})
    return {"network": {"kind": "cellular", "radio": {"shadowing": 3}}, "slices": slices}


GAMES = {
    "slow": cellular_game(0.3, [0.25, 0.25, 0.5], [6, 9, 7], first_map=5),
    "fast": cellular_game(2.0, [0.4, 0.6], [5, 8], first_map=7),
}


def draw_trials() -> list[Settings]:
    """The settings of each trial, to three digits."""
    rng = np.random.default_rng(SEED)
    trials = []
    for _ in range(TRIALS):
        learning_rate = np.exp(rng.uniform(*np.log(LEARNING_RATES)))
        horizon = np.exp(rng.uniform(*np.log(HORIZONS)))
        trials.append({"learning_rate": float(f"{learning_rate:.3g}"), "gamma": float(f"{1 - 1 / horizon:.3g}")})
    return trials


def learner_module(name: str) -> ModuleType:
    return importlib.import_module(f"scpf_learners.{name.replace('-', '_')}")


def is_tunable(name: str) -> bool:
    return {"learning_rate", "gamma"} <= inspect.signature(learner_module(name).train).parameters.keys()


def score(name: str, settings: Settings, steps: int) -> float:
    """One trial's score. The learner is called as the benchmark calls it for `settings=`."""
    learner = learner_module(name)
    scores = []
    for game in GAMES.values():
        scenario = scpf_env.load_scenario(game)
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "game.toml")
            scpf_env.save_scenario(scenario, file)
            folder = Path(scratch, "run")
            folder.mkdir()
            learner.train(Game(str(file), steps), SEED, folder, **settings)
            policy = learner.load(folder, scenario)
            scores.append(scpf_baselines.evaluate(scenario, policy, runs=8, steps=240, nash_conv=False).score.min())
    return float(np.mean(scores))


def tune(name: str, steps: int, workers: int) -> None:
    """Print each trial's score, and the best one's flags."""
    trials = {" ".join(f"--set {key}={value}" for key, value in each.items()): each for each in draw_trials()}
    jobs = {flags: functools.partial(score, name, settings, steps) for flags, settings in trials.items()}
    scores = dict(zip(jobs, run_jobs(jobs, workers, f"Tuning {name}"), strict=True))
    for flags, value in scores.items():
        print(f"{name:20} {flags:50} {value:.3f}")
    print(f"Best: --train {name} {max(scores, key=scores.__getitem__)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("learners", nargs="*")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    for given in arguments.learners:
        if given not in built_in_learners() or not is_tunable(given):
            parser.error(f"{given} is no built-in learner with the settings learning_rate and gamma")
    for learner_name in arguments.learners or filter(is_tunable, built_in_learners()):
        tune(learner_name, arguments.steps, arguments.workers)
