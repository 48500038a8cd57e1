"""How good the shipped policies are: `python -m benchmarks.studies.shipped [PART...] [SCENARIO.toml...]`.

Scenario files are added to the networks that the generalist plays. `scpf benchmark` has its scores on the suite.
"""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
CITIES = range(2000, 2012)  # test draws that the suite does not use
SEED = 7


def _score(game: scpf_env.Scenario | str, policy: object) -> scpf_baselines.Evaluation:
    return scpf_baselines.evaluate(game, policy, seed=SEED, nash_conv=False)


def networks(folder: Path, files: list[str]) -> Iterator[Row]:
    """The generalist's lowest score on the built-in games at other sizes, with the same traffic for each sector."""
    games = {file: scpf_env.load_scenario(file) for file in files}
    for name, rings in ((name, rings) for name in CELLULAR for rings in (1, 4)):
        game = scpf_env.load_scenario(name)
        network = game.network.replace(rings=rings)
        factor = network.num_sectors / game.num_sectors
        slices = [slice_.replace(arrival_rate=slice_.arrival_rate * factor) for slice_ in game.slices]
        games[f"{name}, {network.num_sectors} sectors"] = game.replace(network=network, slices=slices)
    built_in = []
    for label, game in games.items():
        result = _score(game, "generalist")
        if label not in files:
            built_in.append(result.score.min())
        yield Row(f"generalist on {label}", result.score.min(), 0.97, detail=f"{result.score.round(3)}")
    yield Row("  lowest on the built-in games", min(built_in), key="generalist/sizes")


def cities(folder: Path, files: list[str]) -> Iterator[Row]:
    draws = [scpf_env.sample_scenario("cities", seed) for seed in CITIES]
    ours, rule = ([_score(draw, policy) for draw in draws] for policy in ("generalist", "adaptive"))
    scores, rule_scores = (np.array([result.score for result in results]) for results in (ours, rule))
    mean, btd = scores.min(axis=1).mean(), max(result.adjusted_btd_ratio.max() for result in ours)
    yield Row(
        "generalist on cities, mean of the lowest slices", mean, 1, detail=f"{mean:.4f}", key="generalist/cities/mean"
    )
    yield Row("  ahead of adaptive by", mean - rule_scores.min(axis=1).mean(), 1e-9)
    detail = f"{scores.min():.3f}, adaptive {rule_scores.min():.3f}"
    yield Row("  lowest slice", scores.min(), 0.95, detail=detail, key="generalist/cities/lowest")
    yield Row("  highest BTD over target", btd, at_most=1.01, detail=f"{btd:.4f}")


def fine_tuning(folder: Path, files: list[str]) -> Iterator[Row]:
    """The mean score of the slices after some budgets, from the generalist and from the default start."""
    for name in ("low-latency", "paper-game"):
        for steps in (8192, 65_536):
            runs = [
                scpf_agents.train(name, folder / f"{name}-{steps}-{init}", init=init, steps=steps).folder
                for init in ("generalist", None)
            ]
            tuned, plain = (_score(name, run).score.mean() for run in runs)
            yield Row(f"{name}, {steps:,} steps: gain from init", tuned - plain, detail=f"{tuned:.4f} and {plain:.4f}")
            if (name, steps) == ("low-latency", 65_536):  # the manual's example
                yield Row("  from the generalist", tuned, key="fine-tuning/generalist")
                yield Row("  from the default start", plain, key="fine-tuning/new")


def exploitability(folder: Path, files: list[str]) -> Iterator[Row]:
    """With the default deviations of every slice, and a selfish response by slice 0 that gets the full budget."""
    for name, policy in (("underdog", "pretrained"), ("low-latency", "pretrained"), ("low-latency", "generalist")):
        response = scpf_agents.train(name, folder / f"{name}-{policy}", agent="slice_0", opponents=policy, seed=SEED)
        result = scpf_baselines.evaluate(name, policy, seed=SEED, responses=response.folder)
        detail = f"± {result.exploitability_ci or 0:.3f}, {', '.join(result.verdicts)}"
        yield Row(
            f"{policy} on {name}", np.nan if result.exploitability is None else result.exploitability, detail=detail
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The run")
    given = [argument for argument in sys.argv[1:] if Path(argument).suffix]
    with tempfile.TemporaryDirectory() as scratch:
        names = [argument for argument in sys.argv[1:] if argument not in given]
        sys.exit(run_parts([networks, cities, fine_tuning, exploitability], names, Path(scratch), given))
