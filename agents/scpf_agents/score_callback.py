"""Scoring a Stable-Baselines3 model against the equilibrium while it trains, and keeping the best one."""

from __future__ import annotations

import copy
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from scpf_agents.best_model import save_best, set_aside_best
from scpf_baselines.evaluation import Evaluation, Evaluator
from scpf_baselines.policies import named_slices
from scpf_baselines.rollouts import AgentDriver, Environment, is_environment, make_plan, warn_of
from scpf_env import Family, Scenario, sample_scenario
from scpf_env.scenario import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.support import check_bool, check_int

EVALUATIONS = 10  # in a call of `learn`, by default
FAMILY_DRAWS = 4


class ScoreCallback(BaseCallback):
    """A callback that logs the model's score as `eval/score`, and saves the best model as `folder/best_model.zip`.

    Each slice that the model plays is scored as by `scpf_baselines.evaluate`, and logged as `eval/score_slice_0` and so
    on. `eval/score` is the lowest of these scores. A slice that carries no users at the equilibrium is left out. The
    best of several noisy scores is a little too high, so report a fresh `evaluate`, which plays other traffic.

    The model is scored between rollouts and at the end of training, on the same traffic each time. If this callback is
    the child of another, such as `EveryNTimesteps`, it scores only when its parent fires.

    The statistics of a `VecNormalize` are saved beside the model, where `evaluate` finds them. If the folder already
    has a best model from another training, or for other slices, that model is renamed and you get a warning.

    Args:
        scenario: where to score the model. If you train with wrappers, give a second environment with the same
            wrappers, as you would for `evaluate(env, agent)`. Its `VecNormalize` gets the training statistics before
            each score. Otherwise give a scenario or a family. A family's score is the mean over four of its training
            draws.
        folder: where to save the best model. It is made if it does not exist. With None, nothing is saved.
        every: the number of timesteps between scores, as `learn` counts them. The default is a tenth of its budget.
        runs, steps, seed: these are as in `scpf_baselines.evaluate`. Fewer runs or steps are quicker, but noisier.
        nash_conv: whether to log the distance from an equilibrium too, as `eval/nash_gap`. That means trying other
            policies for each slice, as `evaluate` does, so scoring takes several times as long.
        verbose: pass 1 to print each score.

    Attributes:
        last_score, best_score: the latest and the highest score. Both are −inf until the first score.
        history: a list with a pair (timesteps, score) for each score so far.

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
        scenario: ScenarioLike | FamilyLike | Any,
        folder: str | os.PathLike[str] | None = None,
        *,
        every: int | None = None,
        runs: int | None = None,
        steps: int | None = None,
        seed: int = 1,
        nash_conv: bool = False,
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

        self._environment = None
        if is_environment(scenario):
            self._environment = Environment(scenario, "admission")
            self._scenarios = [self._environment.scenario]
        else:
            self._scenarios = _scenarios_of(scenario)

        # An evaluator plays the equilibrium only once, for all the models that it scores.
        nash_conv = check_bool(nash_conv, "nash_conv")
        self._evaluators = [
            Evaluator(each, make_plan(each, runs, steps, seed=seed), nash_conv) for each in self._scenarios
        ]
        self.last_score = -math.inf
        self.best_score = -math.inf
        self.history: list[tuple[int, float]] = []
        self._scored_slices: tuple[int, ...] | None = None  # those that `best_score` is about

    def _init_callback(self) -> None:
        self._hears_of_rollouts = False

        # Whatever would fail at the first score should fail now.
        if self._folder is not None:
            self._folder.mkdir(parents=True, exist_ok=True)
        if self._environment is None:
            for scenario in self._scenarios:
                named_slices(scenario, self.model)
        else:
            _refuse_training_env(self._environment, self.training_env)
            _copy_statistics(self.model, self._environment.outermost)
            trial = AgentDriver(self._environment, self.model)
            trial.reset(seed=0)
            trial.step()

    def _on_training_start(self) -> None:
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
        results = self._play()
        self.last_score = float(np.mean([_lowest_score(result) for result in results]))
        self.history.append((self.model.num_timesteps, self.last_score))
        self._log(results)
        self._keep_if_best(results[0].judged)

    def _play(self) -> list[Evaluation]:
        """Return how the model now fares in each scenario."""
        if self._environment is None:
            return [evaluator.score(self.model) for evaluator in self._evaluators]
        _copy_statistics(self.model, self._environment.outermost)
        result = self._evaluators[0].score_agent(self._environment, self.model)
        if not self.history:
            warn_of(result.notes)
        return [result]

    def _log(self, results: list[Evaluation]) -> None:
        timesteps = self.model.num_timesteps
        self.logger.record("eval/score", self.last_score)
        gaps = [result.nash_gap for result in results if result.nash_gap is not None]
        if gaps:
            self.logger.record("eval/nash_gap", float(np.mean(gaps)))
        for v in results[0].judged:
            self.logger.record(f"eval/score_slice_{v}", float(np.mean([result.score[v] for result in results])))
        self.logger.record("time/total_timesteps", timesteps, exclude="tensorboard")
        self.logger.dump(timesteps)
        if self.verbose >= 1:
            print(f"Score after {timesteps} timesteps: {self.last_score:.3f}")

    def _keep_if_best(self, played: tuple[int, ...]) -> None:
        # Scores of other slices cannot be compared with this one, and nor can a model that was in the folder before.
        if played != self._scored_slices:
            self._scored_slices = played
            self.best_score = -math.inf
            if self._folder is not None:
                set_aside_best(self._folder)

        if self.last_score >= self.best_score:  # of equal scores, the later is that of the better trained model
            self.best_score = self.last_score
            if self._folder is not None:
                save_best(self.model, self._folder)


def _lowest_score(result: Evaluation) -> float:
    """Return the lowest score of the judged slices. One that is empty at the equilibrium always scores 0: skip it."""
    scores = [result.score[v] for v in result.judged if result.reference_load[v] > 0]
    if not scores:
        raise ValueError(
            "scenario: the model's slices carry no users at the equilibrium, so every model would score 0; "
            "train another slice, or give these some arrivals and a target that they can meet"
        )
    return float(min(scores))


def _refuse_training_env(environment: Environment, training_env: VecEnv) -> None:
    try:
        training = Environment(training_env, "admission")
    except ValueError:  # it is of a kind that cannot be scored, so it is another than `environment`
        return
    if set(training.encodings) & set(environment.encodings):
        raise ValueError(
            "env: ScoreCallback was given the environment that the model learns in, and scoring would cut its episodes "
            "short; make a second one with the same wrappers"
        )


def _copy_statistics(model: BaseAlgorithm, env: Any) -> None:
    """Let `env` normalize observations as the model's `VecNormalize` now does."""
    source = model.get_vec_normalize_env()
    target = unwrap_vec_normalize(env)
    if getattr(source, "norm_obs", False) != getattr(target, "norm_obs", False):
        raise ValueError(
            "env: of the environments for training and for scoring, only one has a VecNormalize that normalizes "
            "observations; wrap both alike"
        )
    if source is not None and target is not None and source.norm_obs:
        target.obs_rms = copy.deepcopy(source.obs_rms)
        target.clip_obs = source.clip_obs
        target.training = False


def _scenarios_of(scenario: ScenarioLike | FamilyLike) -> list[Scenario]:
    source = load_scenario_or_family(scenario)
    if isinstance(source, Family):
        return [sample_scenario(source, draw, training=True) for draw in range(FAMILY_DRAWS)]
    return [source]
