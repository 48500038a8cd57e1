"""From policies as users name them to entries: one for each policy and training seed."""

from __future__ import annotations

import inspect
import os
import re
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias, cast

from scpf_baselines.benchmark.runs import Run
from scpf_baselines.benchmark.tasks import GAMES, Game
from scpf_baselines.evaluation import label_policies
from scpf_baselines.evaluation.seeds import group_seeds
from scpf_baselines.learned import read_run
from scpf_baselines.policies import BASELINES, PolicyLike, PolicySpec, parse_policy
from scpf_env import Policy, Scenario, load_scenario
from scpf_env.support import suggest

DEFAULT = ("nash", "threshold", "adaptive", "generalist")
GAME, SEED = "{game}", "{seed}"

Source: TypeAlias = PolicyLike | Callable[[Scenario], Policy] | Mapping[str, PolicyLike]
"""A policy, a class that makes one from the scenario, or a dict from game to policy."""
Policies: TypeAlias = Source | Sequence[Source] | Mapping[str, Source | list[Source]]


class Entry(NamedTuple):
    """The policies from one training seed, or a policy that has none.

    Attributes:
        is_fixed: whether it is built in or a learner's, so that its stored results are used again.
        barred: by game, why it has no policy there.
        runs: by game, a learner's runs, which take the place of `source`.
    """

    label: str
    seed: int | None
    source: Source
    is_fixed: bool = False
    barred: Mapping[str, str] = {}
    runs: Mapping[str, Run] = {}

    def policy(self, game: Game, scenario: Scenario, checkpoint: Path | None = None) -> PolicySpec:
        if game.name in self.barred:
            raise ValueError(self.barred[game.name])
        if not (run := self.runs.get(game.name)):
            return self.spec(self.source_for(game))
        if (loaded := run.learner.module.load(checkpoint or run.folder, scenario)) is None:
            raise ValueError("load returned None; return the policy")
        return self.spec(loaded)

    def source_for(self, game: Game) -> Source:
        source = self.source
        if _is_by_game(source):
            if game.name not in (by_game := cast(Mapping[str, PolicyLike], source)):
                raise ValueError(f"policy: {self.label!r} has none for the game {game.name}")
            source = by_game[game.name]
        return source.replace(GAME, game.name).replace(SEED, str(self.seed)) if isinstance(source, str) else source

    def spec(self, source: Source) -> PolicySpec:
        if inspect.isclass(source):
            return PolicySpec(self.label, cast(Callable[[Scenario], Policy], source))
        return parse_policy(cast(PolicyLike, source))

    @property
    def varies_by_game(self) -> bool:
        return bool(self.runs) or _is_by_game(self.source) or (isinstance(self.source, str) and GAME in self.source)

    def folder(self, out: Path) -> Path:
        """Where its results go."""
        name = re.sub(r"[^a-z0-9@-]+", "_", self.label.lower())[-60:]
        name += "" if name == self.label else f"-{zlib.crc32(self.label.encode(errors='replace')):08x}"
        return out / name if self.seed is None else out / name / f"seed-{self.seed}"


def make_entries(policies: Policies | None, seeds: Sequence[int]) -> list[Entry]:
    """See `run_benchmark` for what `policies` may be."""
    policies = "baselines" if policies is None else policies
    if isinstance(policies, Mapping) and not _is_by_game(policies) and not _is_by_slice(policies):
        labelled: dict[str, object] = dict(policies)
    else:
        labelled = _label(policies if isinstance(policies, list | tuple) else [policies])
    entries = []
    for label, given in labelled.items():
        if not isinstance(label, str) or not label:
            raise ValueError(f"policies: {label!r} is no label; use a text")
        if label in BASELINES and not (isinstance(given, str) and given == label):
            raise ValueError(f"policies: the label {label!r} belongs to a built-in policy; choose another")
        entries += [Entry(label, seed, source, label in BASELINES) for seed, source in _by_seed(given, seeds).items()]
    return entries


class _Runs(dict[int | None, Source]):
    """Run folders by their own training seed."""


def _by_seed(given: object, seeds: Sequence[int]) -> Mapping[int | None, Source]:
    if isinstance(given, _Runs):
        return given
    if isinstance(given, list):
        if not 0 < len(given) <= len(seeds):
            raise ValueError(f"policies: a list holds a policy for each seed of {list(seeds)}, not {len(given)}")
        return dict(zip(seeds, given, strict=False))
    source = cast(Source, os.fspath(given) if isinstance(given, os.PathLike) and _is_template(given) else given)
    return dict.fromkeys(seeds, source) if isinstance(source, str) and SEED in source else {None: source}


def _label(policies: Sequence[object]) -> dict[str, object]:
    """Patterns are expanded, and runs that differ only in their seed become one policy, as in `compare`."""
    labelled: dict[str, object] = {}
    for policy in policies:
        if isinstance(policy, str) and policy == "baselines":
            labelled |= {name: name for name in DEFAULT}
        elif _is_template(policy) or (isinstance(policy, str) and policy in BASELINES):
            labelled[str(policy)] = policy
        elif isinstance(policy, str):
            labelled |= {name: name for name in label_policies(load_scenario("micro"), [policy]) if name != "nash"}
        else:
            is_made = inspect.isclass(policy) or _is_by_game(policy)
            label = stem = getattr(policy, "__name__", "policy") if is_made else parse_policy(policy).label  # type: ignore[arg-type]
            count = 1
            while label in labelled or label in BASELINES:
                label = f"{stem} ({(count := count + 1)})"
            labelled[label] = policy
    runs = {
        label: parse_policy(path)
        for label, path in labelled.items()
        if isinstance(path, str | os.PathLike) and os.path.isdir(path)
    }
    for name, labels in group_seeds(runs).items():
        labelled[name] = _Runs(
            {read_run(label)["settings"]["seed"]: cast(Source, labelled.pop(label)) for label in labels}
        )
    return labelled


def _is_template(policy: object) -> bool:
    return isinstance(policy, str | os.PathLike) and (GAME in str(policy) or SEED in str(policy))


def _is_by_slice(policy: Mapping[str, object]) -> bool:
    return bool(policy) and all(re.fullmatch(r"slice_\d+", str(key)) for key in policy)


def _is_by_game(policy: object) -> bool:
    if not isinstance(policy, Mapping) or not GAMES.keys() & policy.keys():
        return False
    for key in policy.keys() - GAMES.keys():
        raise ValueError(f"policies: a dict by game has the unknown game {key!r}; {suggest(str(key), GAMES)}")
    return True
