"""Entries: what the benchmark scores. An entry is one policy, or one learner with one training seed."""

from __future__ import annotations

import abc
import inspect
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

from scpf_baselines.benchmark.records.project import Project
from scpf_baselines.benchmark.results.folders import SUFFIX, folder_name
from scpf_baselines.benchmark.running.learner_sources import import_learner
from scpf_baselines.benchmark.running.learners import LearnerSpec
from scpf_baselines.benchmark.running.runs import LearnerRun
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, GAMES, Game, Task
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, parse_policy
from scpf_env import Policy, Scenario
from scpf_env.support import suggest

# In a path, these stand for each game and each training seed.
GAME = "{game}"
SEED = "{seed}"

Given: TypeAlias = PolicyLike | Callable[[Scenario], Policy] | Mapping[str, PolicyLike]
"""A policy, a class that makes one from the scenario, or a dict from game to policy."""


@dataclass(frozen=True)
class Entry(abc.ABC):
    """What all entries have. Those with the same label form one row of a report.

    Attributes:
        seed: the training seed, or None for a policy that has none.
    """

    label: str
    seed: int | None

    @property
    @abc.abstractmethod
    def is_reusable(self) -> bool:
        """Whether its stored results are used again."""

    @property
    @abc.abstractmethod
    def project(self) -> Project | None:
        """Where its code is, if that is named by a file or module. Its jobs then run in processes of their own."""

    @abc.abstractmethod
    def policy(self, game: Game, scenario: Scenario) -> PolicySpec:
        """What plays the tasks of a game."""

    def folder(self, out: Path) -> Path:
        """Where its runs and results go."""
        row_folder = out / folder_name(self.label)
        if self.seed is None:
            return row_folder
        return row_folder / f"seed-{self.seed}"

    def result_path(self, out: Path, task: Task) -> Path:
        """The file of its result on a task. Other traffic than the protocol's has a folder of its own."""
        folder = self.folder(out)
        if task.evaluation_seed != EVALUATION_SEED:
            folder = folder / f"eval-seed-{task.evaluation_seed}"
        return folder / f"{task.name}{SUFFIX}"

    def _parse(self, given: Given) -> PolicySpec:
        if inspect.isclass(given):
            return PolicySpec(self.label, cast(Callable[[Scenario], Policy], given))
        return parse_policy(cast(PolicyLike, given))


@dataclass(frozen=True)
class PolicyEntry(Entry):
    """A policy that the benchmark only scores. `given` is the policy as the user named it."""

    given: Given

    @property
    def is_reusable(self) -> bool:
        """Only a built-in policy is. The user's own are always scored afresh."""
        return self.label in BASELINES

    @property
    def varies_by_game(self) -> bool:
        return is_by_game(self.given) or (isinstance(self.given, str) and GAME in self.given)

    @property
    def project(self) -> Project | None:
        policies = [self.given]
        if is_by_game(self.given):
            policies = list(cast(Mapping[str, PolicyLike], self.given).values())
        # A live object among them would have to stay in this process.
        if all(isinstance(policy, str | os.PathLike) for policy in policies) and any(map(names_code, policies)):
            return Project(Path.cwd(), Path.cwd())
        return None

    def policy(self, game: Game, scenario: Scenario) -> PolicySpec:
        return self._parse(self.given_for(game))

    def given_for(self, game: Game) -> Given:
        """The policy as the user named it for one game, with any placeholders filled in."""
        given = self.given
        if is_by_game(given):
            by_game = cast(Mapping[str, PolicyLike], given)
            if game.name not in by_game:
                raise ValueError(f"policy: {self.label!r} has none for the game {game.name}")
            given = by_game[game.name]
        if isinstance(given, str):
            return given.replace(GAME, game.name).replace(SEED, str(self.seed))
        return given


@dataclass(frozen=True)
class LearnerEntry(Entry):
    """A learner with one training seed. Its runs, one for each game, are in the folder `out`."""

    seed: int
    learner: LearnerSpec
    out: Path

    @property
    def is_reusable(self) -> bool:
        return True

    @property
    def project(self) -> Project:
        return self.learner.source.project

    def run(self, game: Game) -> LearnerRun | None:
        """Its run on a game, or None if the learner cannot play that game."""
        if game.name in self.learner.cannot_play:
            return None
        game = game._replace(budget=self.learner.steps or game.budget)
        return LearnerRun(self.learner, game, self.seed, self.folder(self.out) / game.name)

    def policy(self, game: Game, scenario: Scenario, checkpoint: Path | None = None) -> PolicySpec:
        """The policy of its run, or of one of the run's checkpoints. Each call loads it anew."""
        run = self.run(game)
        if run is None:
            raise ValueError(self.learner.cannot_play[game.name])
        loaded = import_learner(self.learner.source).load(checkpoint or run.folder, scenario)
        if loaded is None:
            raise ValueError("load returned None; return the policy")
        return self._parse(loaded)


def text_parts(text: str) -> list[str]:
    """The policies that a text names: itself, or those of "slice_0=A,slice_1=B"."""
    if os.path.isdir(text):
        return [text]
    return [part for part in re.split(r"(?:^|,\s*)slice_\d+=", text) if part]


def names_code(policy: object) -> bool:
    """Whether a policy is a text with "FILE.py:NAME" or "MODULE:NAME" in it."""
    if not isinstance(policy, str):
        return False
    return any(re.search(r".:[^\W\d][\w{}]*$", part) and not os.path.isdir(part) for part in text_parts(policy))


def is_by_game(policy: object) -> bool:
    """Whether a policy is a dict from game to policy."""
    if not isinstance(policy, Mapping) or not GAMES.keys() & policy.keys():
        return False
    for key in policy:
        if key not in GAMES:
            raise ValueError(f"policies: a dict by game has the unknown game {key!r}; {suggest(str(key), GAMES)}")
    return True
