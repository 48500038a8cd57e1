"""From policies as users name them to entries: one for each policy and training seed."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

from scpf_baselines.benchmark.records.project import Project
from scpf_baselines.benchmark.results.folders import SUFFIX, folder_name
from scpf_baselines.benchmark.running.learners import LearnerSpec, import_learner
from scpf_baselines.benchmark.running.runs import LearnerRun
from scpf_baselines.benchmark.suite.tasks import EVALUATION_SEED, GAMES, Game, Task
from scpf_baselines.evaluation import label_policies, unused_label
from scpf_baselines.evaluation.seeds import group_seeds
from scpf_baselines.learned import read_run
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, parse_policy
from scpf_env import Policy, Scenario, load_scenario
from scpf_env.support import suggest

DEFAULT = ("nash", "threshold", "adaptive", "generalist")
# In a path, these stand for each game and each training seed.
GAME = "{game}"
SEED = "{seed}"

Given: TypeAlias = PolicyLike | Callable[[Scenario], Policy] | Mapping[str, PolicyLike]
"""A policy, a class that makes one from the scenario, or a dict from game to policy."""
Policies: TypeAlias = Given | Sequence[Given] | Mapping[str, Given | list[Given]]


class Entry(NamedTuple):
    """The policies from one training seed, or a policy that has none.

    Attributes:
        given: the policy as the user named it. A learner has none.
        learner, out: a learner, and the folder of its runs.
    """

    label: str
    seed: int | None
    given: Given | None = None
    learner: LearnerSpec | None = None
    out: Path | None = None

    @property
    def is_reusable(self) -> bool:
        """Whether its stored results are used again. The user's own policies are always scored afresh."""
        return self.learner is not None or self.label in BASELINES

    @property
    def varies_by_game(self) -> bool:
        return _is_by_game(self.given) or (isinstance(self.given, str) and GAME in self.given)

    @property
    def project(self) -> Project | None:
        """Where its code is, if that is named by a file or module. Its jobs then run in processes of their own."""
        if self.learner:
            return self.learner.source.project

        policies = [self.given]
        if _is_by_game(self.given):
            policies = list(cast(Mapping[str, PolicyLike], self.given).values())
        # A live object among them would have to stay in this process.
        if all(isinstance(policy, str | os.PathLike) for policy in policies) and any(map(names_code, policies)):
            return Project(Path.cwd(), Path.cwd())
        return None

    def run(self, game: Game) -> LearnerRun | None:
        """A learner's run on a game, if it can play that."""
        if self.learner is None or game.name in self.learner.cannot_play:
            return None
        assert self.out is not None and self.seed is not None
        game = game._replace(budget=self.learner.steps or game.budget)
        return LearnerRun(self.learner, game, self.seed, self.folder(self.out) / game.name)

    def policy(self, game: Game, scenario: Scenario, checkpoint: Path | None = None) -> PolicySpec:
        """What plays the tasks of a game. For a learner, each call loads it anew."""
        if self.learner is None:
            return self._parse(self.given_for(game))

        run = self.run(game)
        if run is None:
            raise ValueError(self.learner.cannot_play[game.name])
        loaded = import_learner(self.learner.source).load(checkpoint or run.folder, scenario)
        if loaded is None:
            raise ValueError("load returned None; return the policy")
        return self._parse(loaded)

    def given_for(self, game: Game) -> Given:
        """The policy as the user named it for one game, with any placeholders filled in."""
        given = cast(Given, self.given)
        if _is_by_game(given):
            by_game = cast(Mapping[str, PolicyLike], given)
            if game.name not in by_game:
                raise ValueError(f"policy: {self.label!r} has none for the game {game.name}")
            given = by_game[game.name]
        if isinstance(given, str):
            return given.replace(GAME, game.name).replace(SEED, str(self.seed))
        return given

    def _parse(self, given: Given) -> PolicySpec:
        if inspect.isclass(given):
            return PolicySpec(self.label, cast(Callable[[Scenario], Policy], given))
        return parse_policy(cast(PolicyLike, given))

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


def make_entries(policies: Policies | None, seeds: Sequence[int]) -> list[Entry]:
    """An entry for each policy and seed. See `run_benchmark` for what `policies` may be."""
    if policies is None:
        policies = "baselines"
    if isinstance(policies, Mapping) and not _is_by_game(policies) and not _is_by_slice(policies):
        labelled: dict[str, object] = dict(policies)
    elif isinstance(policies, list | tuple):
        labelled = _group_runs(_label(policies))
    else:
        labelled = _group_runs(_label([policies]))

    entries = []
    for label, given in labelled.items():
        if not isinstance(label, str) or not label:
            raise ValueError(f"policies: {label!r} is no label; use a text")
        if label in BASELINES and not (isinstance(given, str) and given == label):
            raise ValueError(f"policies: the label {label!r} belongs to a built-in policy; choose another")
        for seed, policy in _by_seed(given, seeds).items():
            entries.append(Entry(label, seed, policy))
    return entries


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


class _RunFolders(dict[int | None, Given]):
    """Run folders by their own training seed."""


def _by_seed(given: object, seeds: Sequence[int]) -> Mapping[int | None, Given]:
    """By training seed, the policies under one label. One that has no seeds is under None."""
    if isinstance(given, _RunFolders):
        return given
    if isinstance(given, list):
        if not 0 < len(given) <= len(seeds):
            raise ValueError(f"policies: a list holds a policy for each seed of {list(seeds)}, not {len(given)}")
        return dict(zip(seeds, given, strict=False))

    if _has_placeholder(given):
        given = str(given)
        if SEED in given:
            return dict.fromkeys(seeds, given)
    return {None: cast(Given, given)}


def _label(policies: Sequence[object]) -> dict[str, object]:
    """The policies by label, with "baselines" and patterns such as "runs/s*" expanded."""
    labelled: dict[str, object] = {}
    for policy in policies:
        if isinstance(policy, str) and policy == "baselines":
            labelled |= {name: name for name in DEFAULT}
        elif _has_placeholder(policy) or names_code(policy) or (isinstance(policy, str) and policy in BASELINES):
            labelled[str(policy)] = policy
        elif isinstance(policy, str):
            # `compare` expands a pattern in the same way, but adds its reference.
            matches = label_policies(load_scenario("micro"), [policy])
            labelled |= {name: name for name in matches if name != "nash"}
        else:
            labelled[_free_label(policy, labelled)] = policy
    return labelled


def _free_label(policy: object, taken: Mapping[str, object]) -> str:
    """The name of a live object or a path, with a number if that is taken."""
    if inspect.isclass(policy) or _is_by_game(policy):
        stem = getattr(policy, "__name__", "policy")
    else:
        stem = parse_policy(cast(PolicyLike, policy)).label
    return unused_label(stem, taken)


def _group_runs(labelled: dict[str, object]) -> dict[str, object]:
    """Make one policy of run folders that differ only in their seed, as `compare` does."""
    runs = {}
    for label, path in labelled.items():
        if isinstance(path, str | os.PathLike) and os.path.isdir(path):
            runs[label] = parse_policy(path)

    for name, labels in group_seeds(runs).items():
        by_seed = _RunFolders()
        for label in labels:
            by_seed[read_run(label)["settings"]["seed"]] = cast(Given, labelled.pop(label))
        labelled[name] = by_seed
    return labelled


def _has_placeholder(policy: object) -> bool:
    return isinstance(policy, str | os.PathLike) and (GAME in str(policy) or SEED in str(policy))


def _is_by_slice(policy: Mapping[str, object]) -> bool:
    return bool(policy) and all(re.fullmatch(r"slice_\d+", str(key)) for key in policy)


def _is_by_game(policy: object) -> bool:
    if not isinstance(policy, Mapping) or not GAMES.keys() & policy.keys():
        return False
    for key in policy:
        if key not in GAMES:
            raise ValueError(f"policies: a dict by game has the unknown game {key!r}; {suggest(str(key), GAMES)}")
    return True
