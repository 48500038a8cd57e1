"""Tune the published learners, each with the protocol's allowance, on two games outside the suite.

Usage: python -m tools.tuning [--workers WORKERS] [LEARNER]...

A learner is tried with the settings that it starts from, and with eight draws of `learning_rate` and `gamma`, which are
the same for all. A trial trains once on each game, and its score is the mean over the games of the lowest slice's.
The trials go to tuning.csv. Make the chosen one the defaults of the learner's file; a test checks that.
"""

import argparse
import csv
import functools
import importlib
import tempfile
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import scpf_baselines
import scpf_env
from scpf_baselines.benchmark import Game, run_jobs

TRIALS_FILE = Path(__file__).with_name("tuning.csv")
DRAWS = 8
STEPS = 25_000  # on each game
SEED = 50  # of the search and of training; the protocol's are 0 to 4
# Both are drawn evenly in their logarithm. The horizon is 1 / (1 - gamma), so gamma runs from 1/3 to 0.99.
LEARNING_RATES = (3e-4, 3e-2)
HORIZONS = (1.5, 100)
LEAST_GAIN = 0.01  # by which a draw must beat the starting settings, since one seed cannot show less


class Settings(NamedTuple):
    learning_rate: float
    gamma: float


class Trial(NamedTuple):
    learner: str
    learning_rate: float
    gamma: float
    score: float


# Those of `sb3-ppo` are the library's. The others were found while each learner was written.
STARTING_SETTINGS = {
    "ippo": Settings(0.006, 0.75),
    "mappo": Settings(0.002, 0.9),
    "idqn": Settings(0.006, 0.75),
    "vdn": Settings(0.006, 0.75),
    "ppo-lagrangian": Settings(0.006, 0.75),
    "slice-ppo": Settings(0.006, 0.8),
    "sb3-ppo": Settings(0.0003, 0.99),
    "marginal": Settings(0.005, 0.99),
}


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


def draw_settings() -> list[Settings]:
    """Scrambled Sobol points, to three digits. Unlike independent draws, they leave no eighth of a range untried."""
    lowest, highest = np.log([LEARNING_RATES, HORIZONS]).T
    points = np.exp(qmc.scale(qmc.Sobol(2, seed=SEED).random(DRAWS), lowest, highest))
    return [Settings(float(f"{rate:.3g}"), float(f"{1 - 1 / horizon:.3g}")) for rate, horizon in points]


def learner_module(name: str) -> ModuleType:
    return importlib.import_module(f"scpf_learners.{name.replace('-', '_')}")


def run_trial(name: str, settings: Settings) -> Trial:
    """Train and score on each game. The learner is called as the benchmark calls it for `--set`."""
    learner = learner_module(name)
    scores = []
    for game in GAMES.values():
        scenario = scpf_env.load_scenario(game)
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "game.toml")
            scpf_env.save_scenario(scenario, file)
            folder = Path(scratch, "run")
            folder.mkdir()
            learner.train(Game(str(file), STEPS), SEED, folder, **settings._asdict())
            policy = learner.load(folder, scenario)
            scores.append(scpf_baselines.evaluate(scenario, policy, runs=8, steps=240, nash_conv=False).score.min())
    return Trial(name, *settings, score=round(float(np.mean(scores)), 4))


def read_trials() -> dict[str, list[Trial]]:
    """The stored trials of each learner. Its first has the starting settings."""
    trials: dict[str, list[Trial]] = {}
    if TRIALS_FILE.exists():
        _, *rows = csv.reader(TRIALS_FILE.read_text(encoding="utf-8").splitlines())
        for learner, *figures in rows:
            trials.setdefault(learner, []).append(Trial(learner, *map(float, figures)))
    return trials


def store_trials(name: str, trials: list[Trial]) -> None:
    """Store one learner's trials in place of any that it had."""
    by_learner = read_trials() | {name: trials}
    with TRIALS_FILE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Trial._fields)
        for learner in STARTING_SETTINGS:
            writer.writerows(by_learner.get(learner, []))


def chosen_trial(trials: list[Trial]) -> Trial:
    """The best one, unless that is hardly better than the starting settings."""
    start = trials[0]
    best = max(trials, key=lambda trial: trial.score)
    if best.score - start.score < LEAST_GAIN:
        return start
    return best


def tune(name: str, workers: int) -> None:
    """Run, store and print a learner's trials."""
    jobs = {}
    for settings in [STARTING_SETTINGS[name], *draw_settings()]:
        jobs[f"{name} with {settings}"] = functools.partial(run_trial, name, settings)
    trials = run_jobs(jobs, workers, "Tuning")
    store_trials(name, trials)

    for trial in trials:
        mark = "chosen" if trial is chosen_trial(trials) else ""
        print(f"{name:16} {trial.learning_rate:9} {trial.gamma:6} {trial.score:6.3f} {mark}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("learners", nargs="*", help="by default all")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    for given in arguments.learners:
        if given not in STARTING_SETTINGS:
            parser.error(f"{given} has no starting settings; choose from {', '.join(STARTING_SETTINGS)}")
    for learner_name in arguments.learners or STARTING_SETTINGS:
        tune(learner_name, arguments.workers)
