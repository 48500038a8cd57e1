"""What each part of `marginal` is worth: `python -m benchmarks.studies.ablation [ROW]...` prints a Markdown table.

No game here is in the suite. A row trains without one part, and all rows meet the same traffic. A ROW is any word of
a row's name.

A cell is a mean score over four tasks like those of the suite's tracks. Training has one seed, and 60,000 steps on a
cellular scenario or 200,000 on `cities`. The row "another seed" shows the noise.
"""

from __future__ import annotations

import contextlib
import functools
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import scpf_agents
import scpf_env
from scpf_agents.marginal.learner import MarginalLearner
from scpf_agents.marginal.routes import Routes, guessed_tables
from scpf_baselines.benchmark.suite.rivals import RIVALS
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.learned import CONSTANTS, MarginalPolicy
from scpf_baselines.learned.marginal.signals import Reader
from scpf_baselines.policies import parse_policy
from scpf_baselines.rollouts import RolloutPlan
from tools.tuning import GAMES

STEPS, FAMILY_STEPS, SEED = 60_000, 200_000, 50
UNEVEN = scpf_env.load_scenario(GAMES["slow"])
TIGHT = UNEVEN.replace(
    slices=[
        own.replace(normalized_btd_target=target, arrival_rate=0.8, mobility=own.mobility.replace(speed=0.1))
        for own, target in zip(UNEVEN.slices, (2.4, 3, 2.2), strict=True)
    ]
)
QUEUE = {"share": 0.5, "mean_sojourn": 25, "reciprocal_capacity": 0.1, "routing": [[0, 0.2], [0.05, 0]]}
QUEUES = [QUEUE | {"normalized_btd_target": 4.5, "arrival_rate": rates} for rates in ([0.3, 0.15], [0.05, 0.1])]
GAMES = {
    "uneven": UNEVEN,
    "tight": TIGHT,
    "events": scpf_env.sample_scenario("cities", 3003),
    "small": scpf_env.load_scenario({"ticks_per_step": 1, "network": {"kind": "queueing"}, "slices": QUEUES}),
}
CITIES = (3000, 3002, 3003, 3005)  # test draws that the suite does not use
SHORT, LONG = RolloutPlan(32, 360, 72, SEED), RolloutPlan(12, 1800, 180, SEED)
Task = tuple[str, scpf_env.Scenario, RolloutPlan, str | None]  # what is trained on, what is played, and the rivals
COLUMNS: dict[str, list[Task]] = {
    "Scenarios": [
        ("uneven", UNEVEN, SHORT, None),
        ("tight", TIGHT, SHORT, None),
        ("events", GAMES["events"], RolloutPlan(12, 960, 108, SEED), None),
        ("small", GAMES["small"], RolloutPlan(256, 1800, 360, SEED), "nash"),
    ],
    "Rivals": [
        (name, GAMES[name], plan, rivals)
        for name in ("uneven", "tight")
        for rivals, plan in (("flood", SHORT), ("switching", LONG))
    ],
    "Cities": [
        ("cities", scpf_env.sample_scenario("cities", n), RolloutPlan(12, 720, 108, SEED), None) for n in CITIES
    ],
}
_guess = Reader._guess


def constants(**changes: float) -> Any:
    return mock.patch.dict(vars(CONSTANTS), changes)


def uncounted(routes: Routes) -> tuple[np.ndarray, np.ndarray]:
    tables = guessed_tables(routes._episodes.simulator.scenario)[:1].repeat(len(routes.sums), axis=0)
    return tables, np.ones_like(tables[:, :, 0])


def without_route_inputs(*arguments: Any) -> tuple[np.ndarray, np.ndarray]:
    near, route = _guess(*arguments)
    return near, 0 * route


# Each row's columns, and either settings of `train` or a change to the learner.
ONE, ANY, ALL = ("Scenarios", "Rivals"), ("Cities",), tuple(COLUMNS)
ROWS: dict[str, tuple[tuple[str, ...], Any]] = {
    "All parts": (ALL, {}),
    "All parts, another seed": (ALL, {"seed": SEED + 1}),
    "No gradient steps": (ONE, {"learning_rate": 1e-9}),
    "No counted routes": (ONE, mock.patch.object(Routes, "tables", uncounted)),
    "No hidden layer": (ALL, constants(initial_spread=0)),
    "No λ-returns": (ALL, {"gae_lambda": 0}),
    "No consideration": (ALL, {"consideration": 0}),
    "No crowding": (ONE, constants(persistence=0)),
    "No weight for slices that refuse many": (ALL, constants(max_importance=1)),
    "No following of rivals that empty": (ONE, mock.patch.object(MarginalPolicy, "_follows_rivals", False)),
    "No stored threshold": (ONE, mock.patch.object(MarginalLearner, "finished_policy", lambda learner: learner.policy)),
    "No inputs on routes": (ANY, mock.patch.object(Reader, "_guess", without_route_inputs)),
}


@functools.cache
def judges(column: str) -> list[Evaluator]:
    return [
        Evaluator.against(scenario, plan, "slice_0", RIVALS[rivals]) if rivals else Evaluator(scenario, plan)
        for _, scenario, plan, rivals in COLUMNS[column]
    ]


def scores(column: str, policy_for: Callable[[str], Any]) -> Iterator[float]:
    """For each task, the lowest of the slices that the policy plays."""
    for judge, (game, _, _, rivals) in zip(judges(column), COLUMNS[column], strict=True):
        policy = policy_for(game)
        result = judge.score(parse_policy({"slice_0": policy} if rivals else policy), game)
        yield result.score[0] if rivals else result.score.min()


def trainer(folder: Path, settings: dict[str, Any]) -> Callable[[str], Path]:
    @functools.cache
    def run(game: str) -> Path:
        given = {"steps": FAMILY_STEPS if game == "cities" else STEPS, "seed": SEED} | settings
        given |= {"agent": "slice_0", "steps": 300_000} if game == "small" else {}
        return scpf_agents.train(GAMES.get(game, game), tempfile.mkdtemp(dir=folder), **given).folder

    return run


def show(name: str, columns: tuple[str, ...], policy_for: Callable[[str], Any]) -> None:
    cells = [f"{np.mean(list(scores(column, policy_for))):.3f}" if column in columns else "" for column in COLUMNS]
    print("|", " | ".join([name, *cells]), "|", flush=True)


def is_wanted(name: str) -> bool:
    return not sys.argv[1:] or any(word in name for word in sys.argv[1:])


if __name__ == "__main__":
    print("| Policy |", " | ".join(COLUMNS), "|\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for rule in filter(is_wanted, ("threshold", "adaptive")):
            show(f"`{rule}`", ALL, lambda game, rule=rule: rule)
        if is_wanted("The starting rule alone"):
            untrained = trainer(Path(scratch), {"steps": 1})
            show("The starting rule alone", ALL, lambda game: untrained(game) / "snapshots" / "0000000000")
        for row in filter(is_wanted, ROWS):
            columns, change = ROWS[row]
            with contextlib.nullcontext() if isinstance(change, dict) else change:
                show(row, columns, trainer(Path(scratch), change if isinstance(change, dict) else {}))
