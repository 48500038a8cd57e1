"""Scoring a Stable-Baselines3 model against the equilibrium while it trains, and keeping the best one."""

from __future__ import annotations

import itertools
import math
import os
import time
import warnings
from pathlib import Path

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from scpf_baselines.evaluation import Evaluation, Evaluator
from scpf_baselines.policies import named_slices
from scpf_baselines.rollouts import make_plan
from scpf_env import Family, Scenario, sample_scenario
from scpf_env.envs import VIEW_RECORD
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.support import check_int

EVALUATIONS = 10  # in a call of `learn`, by default
FAMILY_DRAWS = 4
BEST = "best_model"


class ScoreCallback(BaseCallback):
    """Logs the score as `eval/score`, and keeps the model with the best one as `folder/best_model.zip`.

    The score is that of the lowest slice that the model plays, as `scpf_baselines.evaluate` gives it. Each slice's is
    logged too, as `eval/score_slice_0` and so on. The model is scored between rollouts and at the end of training, on
    the same traffic each time. The statistics of a `VecNormalize` are kept beside it, where `evaluate` finds them.

    A slice that carries no users at the equilibrium is left out of the lowest score. As the child of another callback,
    such as `EveryNTimesteps`, this one scores whenever its parent fires, and at no other time. A best model that is
    already in the folder is renamed, with a warning, and so is one of other slices than the model now plays.

    The best of several scores is a little too high, so report a fresh `evaluate`, whose default traffic is another.

    Args:
        scenario: where to score. For a family, the score is the mean over four of its training draws.
        folder: where to keep the best model; it is made if need be. With None, nothing is saved.
        every: the timesteps between scores, as `learn` counts them; by default a tenth of its budget.
        runs, steps, seed: as in `scpf_baselines.evaluate`. Fewer runs or steps are quicker, and noisier.
        verbose: 1 prints each score.

    Attributes:
        last_score, best_score: −inf until the first score.
        history: each score so far, as a pair of the timesteps and the score.

    Examples:
        >>> import scpf_agents, stable_baselines3
        >>> env = scpf_agents.SliceVecEnv("tiny", 8, seed=0, assisted=True, observation="sectors")
        >>> callback = scpf_agents.ScoreCallback("tiny", "selected", runs=2, steps=20)
        >>> model = stable_baselines3.PPO(scpf_agents.PerSectorPolicy, env, n_steps=16).learn(512, callback)
        >>> [timesteps for timesteps, score in callback.history]
        [256, 512]
    """

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike,
        folder: str | os.PathLike[str] | None = None,
        *,
        every: int | None = None,
        runs: int | None = None,
        steps: int | None = None,
        seed: int = 1,
        verbose: int = 0,
    ) -> None:
        super().__init__(verbose)
        self._every = every
        if every is not None:
            self._every = check_int(every, "every")
        self._folder = None
        if folder is not None:
            self._folder = Path(folder).expanduser()
            if self._folder.is_file():
                raise ValueError(f"folder: {str(folder)!r} is a file; give a folder's name")

        # An evaluator plays the equilibrium only once, for all the models that it scores.
        self._scenarios = _scenarios_of(scenario)
        self._evaluators = [Evaluator(each, make_plan(each, runs, steps, seed=seed)) for each in self._scenarios]
        self.last_score = -math.inf
        self.best_score = -math.inf
        self.history: list[tuple[int, float]] = []
        self._scored_slices: list[int] | None = None  # those that `best_score` is about

    def _init_callback(self) -> None:
        self._hears_of_rollouts = False

    def _on_training_start(self) -> None:
        # Whatever would fail at the first score should fail now.
        for scenario in self._scenarios:
            named_slices(scenario, self.model)
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)

        start = self.model.num_timesteps
        self._interval = self._every or max((self.locals["total_timesteps"] - start) // EVALUATIONS, 1)
        self._next_at = start + self._interval

    def _on_rollout_start(self) -> None:
        # Between rollouts the model has just been updated, and it and its statistics are of the same step.
        self._hears_of_rollouts = True
        if self.model.num_timesteps >= self._next_at:
            self._evaluate()
        while self._next_at <= self.model.num_timesteps:
            self._next_at += self._interval

    def _on_step(self) -> bool:
        # The child of an event callback hears of no rollouts, and gets a step only when its parent fires.
        if not self._hears_of_rollouts:
            self._evaluate()
        return True

    def _on_training_end(self) -> None:
        self._evaluate()

    def _evaluate(self) -> None:
        timesteps = self.model.num_timesteps
        results = [evaluator.score(self.model) for evaluator in self._evaluators]
        played = list(results[0].judged)
        self.last_score = float(np.mean([_lowest_score(result) for result in results]))
        self.history.append((timesteps, self.last_score))

        self.logger.record("eval/score", self.last_score)
        for v in played:
            self.logger.record(f"eval/score_slice_{v}", float(np.mean([result.score[v] for result in results])))
        self.logger.record("time/total_timesteps", timesteps, exclude="tensorboard")
        self.logger.dump(timesteps)
        if self.verbose >= 1:
            print(f"Score after {timesteps} timesteps: {self.last_score:.3f}")

        # Scores of other slices cannot be compared with this one, and nor can a model that was in the folder before.
        if played != self._scored_slices:
            self._scored_slices = played
            self.best_score = -math.inf
            if self._folder is not None:
                _set_aside_best(self._folder)

        if self.last_score >= self.best_score:  # of equal scores, the later is that of the better trained model
            self.best_score = self.last_score
            if self._folder is not None:
                _save_best(self.model, self._folder)


def _lowest_score(result: Evaluation) -> float:
    """Return the lowest score of the judged slices. One that is empty at the equilibrium always scores 0: skip it."""
    scores = [result.score[v] for v in result.judged if result.reference_load[v] > 0]
    if not scores:
        raise ValueError(
            "scenario: the model's slices carry no users at the equilibrium, so every model would score 0; "
            "train another slice, or give these some arrivals and a target that they can meet"
        )
    return float(min(scores))


def _files(folder: Path, name: str) -> tuple[Path, Path]:
    """Return the paths of a model and of its `VecNormalize`, which `evaluate` finds by this name."""
    return folder / f"{name}.zip", folder / f"{name}_vecnormalize.pkl"


def _save_best(model: BaseAlgorithm, folder: Path) -> None:
    # Let the file say which slices it learned as, even if no episode has ended yet.
    record = getattr(getattr(model.env, "observation_space", None), VIEW_RECORD, None)
    if record is not None:
        setattr(model, VIEW_RECORD, record | {"time": time.time_ns()})

    # Write under another name first, so that an interruption leaves the last best model whole.
    folder.mkdir(parents=True, exist_ok=True)
    model_path, statistics_path = _files(folder, "unfinished")
    model.save(model_path)
    statistics = model.get_vec_normalize_env()
    if statistics is None:
        statistics_path.unlink(missing_ok=True)
    else:
        statistics.save(str(statistics_path))
    _rename(folder, "unfinished", BEST)


def _set_aside_best(folder: Path) -> None:
    """Give the folder's best model, if it has one, a name that is not in use."""
    best_path = _files(folder, BEST)[0]
    if not best_path.exists():
        return
    names = (f"earlier_{BEST}_{number}" for number in itertools.count(1))
    name = next(name for name in names if not _files(folder, name)[0].exists())
    _rename(folder, BEST, name)
    warnings.warn(
        f"{best_path} was from an earlier training, and may be better than this one's; it is now {name}.zip",
        stacklevel=2,
    )


def _rename(folder: Path, old_name: str, new_name: str) -> None:
    """Rename a model with its statistics. It never inherits those of the model that it replaces."""
    for old, new in zip(_files(folder, old_name), _files(folder, new_name), strict=True):
        if old.exists():
            old.replace(new)
        else:
            new.unlink(missing_ok=True)


def _scenarios_of(scenario: ScenarioLike | FamilyLike) -> list[Scenario]:
    source = load_scenario_or_family(scenario)
    if isinstance(source, Family):
        return [sample_scenario(source, draw, training=True) for draw in range(FAMILY_DRAWS)]
    return [source]
