"""Scoring a Stable-Baselines3 model against the equilibrium while it trains, and keeping the best one."""

from __future__ import annotations

import math
import os
from pathlib import Path

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from scpf_baselines.evaluation import Evaluator
from scpf_baselines.policies import named_slices
from scpf_baselines.rollouts import make_plan
from scpf_env import Family, Scenario, sample_scenario
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.support import check_int

EVALUATIONS = 10  # in a call of `learn`, by default
FAMILY_DRAWS = 4


class ScoreCallback(BaseCallback):
    """Logs the score as `eval/score`, and keeps the model with the best one as `folder/best_model.zip`.

    The score is that of the lowest slice that the model plays, as `scpf_baselines.evaluate` gives it. Each slice's is
    logged too, as `eval/score_slice_0` and so on. The model is scored between rollouts and at the end of training, on
    the same traffic each time. The statistics of a `VecNormalize` are kept beside it, where `evaluate` finds them.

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
        if self.model.num_timesteps >= self._next_at:
            self._evaluate()
        while self._next_at <= self.model.num_timesteps:
            self._next_at += self._interval

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._evaluate()

    def _evaluate(self) -> None:
        timesteps = self.model.num_timesteps
        results = [evaluator.score(self.model) for evaluator in self._evaluators]
        played = list(results[0].judged)
        scores = np.array([result.score[played] for result in results])  # (scenarios, slices)
        self.last_score = float(scores.min(axis=1).mean())
        self.history.append((timesteps, self.last_score))

        self.logger.record("eval/score", self.last_score)
        for v, score in zip(played, scores.mean(axis=0).tolist(), strict=True):
            self.logger.record(f"eval/score_slice_{v}", score)
        self.logger.record("time/total_timesteps", timesteps, exclude="tensorboard")
        self.logger.dump(timesteps)
        if self.verbose >= 1:
            print(f"Score after {timesteps} timesteps: {self.last_score:.3f}")

        if self.last_score > self.best_score:
            self.best_score = self.last_score
            self._save_best()

    def _save_best(self) -> None:
        if self._folder is None:
            return
        self.model.save(self._folder / "best_model.zip")
        statistics_path = self._folder / "best_model_vecnormalize.pkl"
        statistics = self.model.get_vec_normalize_env()
        if statistics is None:
            statistics_path.unlink(missing_ok=True)  # an earlier model's
        else:
            statistics.save(str(statistics_path))


def _scenarios_of(scenario: ScenarioLike | FamilyLike) -> list[Scenario]:
    source = load_scenario_or_family(scenario)
    if isinstance(source, Family):
        return [sample_scenario(source, draw, training=True) for draw in range(FAMILY_DRAWS)]
    return [source]
