"""Cut every budget, so that the manual's commands take seconds. All else about them runs as it does for a reader."""

import sys
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from scpf_agents import TrainingSettings
from scpf_baselines.benchmark import count_workers, select_seeds, select_tasks
from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.rollouts import RolloutPlan
from scpf_baselines.theory import reproduction
from scpf_env.envs import play_back
from tools.forked_jobs import run_forked

RUNS, STEPS, BURN_IN = 2, 20, 2  # of an evaluation
TRAINING_STEPS, GAMES = 256, 2
FRAMES = 2
REPRODUCTION = {"USERS_PER_SECTOR": (2,), "RUNS": (20, 20), "TRACE_SECONDS": 20, "ARRIVAL_FACTORS": (0.1, 10)}


def cut_budgets() -> None:
    """This lasts as long as the process, whose caches it fills with poorly tuned rules."""
    plan, settings, setup = RolloutPlan.__init__, TrainingSettings.for_scenario, BaseAlgorithm._setup_learn

    def short_plan(self: RolloutPlan, runs: int, steps: int, burn_in: int, *rest: int, **named: int) -> None:
        plan(self, min(runs, RUNS), min(steps, STEPS), min(burn_in, BURN_IN), *rest, **named)

    def short_training(scenario: Any, given: dict[str, Any]) -> TrainingSettings:
        settings(scenario, given)  # what the page gives must be valid too
        return settings(scenario, given | {"steps": TRAINING_STEPS, "games": GAMES})

    RolloutPlan.__init__ = short_plan
    TrainingSettings.for_scenario = staticmethod(short_training)
    BaseAlgorithm._setup_learn = lambda self, steps, *rest, **named: setup(self, min(steps, STEPS), *rest, **named)
    ProcessJob.run_process = run_forked  # a fresh process would have the whole budgets
    vars(reproduction).update(REPRODUCTION)
    _replace(select_tasks, lambda *given: select_tasks(*given)[:1])
    _replace(select_seeds, lambda seeds: select_seeds(seeds)[:1])
    _replace(count_workers, lambda workers: min(count_workers(workers), 1))
    _replace(play_back, lambda game, players, steps, *rest: play_back(game, players, min(steps, FRAMES), *rest))


def _replace(function: Callable[..., Any], shorter: Callable[..., Any]) -> None:
    """In every module of ours that has imported it."""
    for name, module in list(sys.modules.items()):
        if name.startswith("scpf_") and vars(module).get(function.__name__) is function:
            setattr(module, function.__name__, shorter)
