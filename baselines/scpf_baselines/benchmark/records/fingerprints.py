"""Short texts that are the same in every process, and tell weights and live policies apart."""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import random
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from scpf_baselines.benchmark.suite.per_slice import one_per_slice
from scpf_baselines.benchmark.suite.tasks import CHECKPOINTS
from scpf_baselines.learned import POLICY_FILE
from scpf_baselines.policies import PolicyLike, named_slices, parse_policy
from scpf_env import Scenario, Simulator
from scpf_env.envs import Lineup

SNAPSHOTS = "snapshots"  # where `scpf train` keeps its checkpoints
WEIGHTS = (".zip", ".npy", ".npz", ".pt", ".pth", ".pkl", ".pickle", ".safetensors", ".onnx", ".ckpt", ".joblib")
# Their state differs from one process to the next, and says nothing of whose they are.
WITHOUT_IDENTITY = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger, type(os.environ))
EPISODE_STEPS = 20


def digest(content: str | bytes) -> str:
    """A short hash."""
    if isinstance(content, str):
        content = content.encode(errors="replace")
    return hashlib.sha256(content).hexdigest()[:12]


def action_fingerprint(policy: PolicyLike, scenario: Scenario) -> str:
    """The identity of a live policy: a weighted mean of its actions on a fixed episode.

    Unlike a hash, a mean survives another machine's rounding. A policy that does not repeat its actions is known only
    by the values in it.
    """
    first = _mean_action(policy, scenario)
    if first == _mean_action(policy, scenario):
        return first
    return f"random, from {fingerprint_of(policy)}"


def _mean_action(policy: PolicyLike, scenario: Scenario) -> str:
    # Copies play, as they do when they are scored, so the policy's own memory stays as it is.
    spec = parse_policy(policy)
    copies = one_per_slice(lambda: spec, scenario, list(named_slices(scenario, spec)), makes_new=False)
    players = named_slices(scenario, copies.spec)
    slices = [scenario.agents.index(agent) for agent in players]
    lineup = Lineup(scenario, players, slices)
    simulator = Simulator(scenario, 2, 0)
    observations = simulator.reset().observations
    lineup.reset(simulator.episode_seeds)

    actions = []
    for _ in range(EPISODE_STEPS):
        admission = lineup.act(observations)
        actions.append(admission.ravel())
        observations = simulator.step(admission).observations

    # Uneven weights tell apart policies that admit as much in all, but in other sectors or steps.
    all_actions = np.concatenate(actions)
    weights = 1 + np.sin(np.arange(len(all_actions)) ** 2.0)
    return f"{np.average(all_actions, weights=weights):.6f}"


def folder_fingerprint(folder: Path) -> str:
    """Of all that a learner left in its folder, but for checkpoints, logs and hidden files."""
    files = []
    for name in sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file()):
        if not name.parts[0].startswith((".", CHECKPOINTS, SNAPSHOTS, "tensorboard")):
            files.append((name.as_posix(), digest((folder / name).read_bytes())))
    return digest(str(files))


def fingerprint_of(thing: object) -> str:
    """Of the values in `thing`: numbers, arrays, containers, attributes, and the weights that any path in it names.

    Code counts only by its name. To tell two live policies apart, use `action_fingerprint`.
    """
    return _Values().fingerprint(thing)


class _Values:
    """One walk through an object."""

    def __init__(self) -> None:
        # By id, each object with its fingerprint. Keeping the object ensures that no id is used again.
        self._seen: dict[int, tuple[object, str]] = {}

    def fingerprint(self, thing: Any) -> str:
        if thing is None or isinstance(thing, int | float | complex):
            return repr(thing)
        if isinstance(thing, str | os.PathLike):
            return _weights_at(os.fsdecode(thing)) or repr(os.fspath(thing))

        if id(thing) not in self._seen:
            self._seen[id(thing)] = (thing, "a cycle")
            parts = [repr(type(thing).__name__)]
            with contextlib.suppress(Exception):  # an object that cannot be read is known by its type
                for part in self._parts(thing):
                    parts.append(self.fingerprint(part))
            self._seen[id(thing)] = (thing, digest(" ".join(parts)))
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Iterator[object]:
        """What an object consists of."""
        if isinstance(thing, bytes | bytearray):
            yield digest(bytes(thing))
        elif isinstance(thing, np.ndarray):
            yield str(thing.dtype)
            yield thing.shape
            yield thing.tolist() if thing.dtype.hasobject else thing.tobytes()
        elif type(thing) in (list, tuple):
            yield from thing
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(self.fingerprint, thing))
        elif type(thing) is dict:
            yield from sorted(f"{self.fingerprint(key)}: {self.fingerprint(value)}" for key, value in thing.items())
        elif isinstance(thing, type | ModuleType):
            yield thing.__name__
        elif isinstance(thing, FunctionType):
            yield from (thing.__qualname__, thing.__defaults__, thing.__kwdefaults__)
            yield [cell.cell_contents for cell in thing.__closure__ or ()]
        elif hasattr(type(thing), "detach") and hasattr(type(thing), "numpy"):  # a tensor
            yield thing.detach().cpu().double().numpy()
        elif not isinstance(thing, WITHOUT_IDENTITY):
            yield from _pickled_state(thing)


def _pickled_state(thing: Any) -> Iterator[object]:
    """What pickling would keep of an object."""
    yield type(thing)
    reduced = thing.__reduce_ex__(4)
    if isinstance(reduced, str):  # it is pickled by its name
        yield reduced
        return
    # After the function that makes it come its arguments, its attributes, and any items of a list or dict.
    for part in reduced[1:5]:
        if isinstance(part, Iterator):
            part = list(part)
        yield part


def _weights_at(text: str) -> str | None:
    """The fingerprint of the run folder or the file of weights that a text names, if it names one."""
    path = Path(os.path.expanduser(text))
    if text and os.path.isfile(path / POLICY_FILE):
        return digest((path / POLICY_FILE).read_bytes())
    if not text.lower().endswith(WEIGHTS) or not os.path.isfile(path):
        return None

    content = path.read_bytes()
    if path.suffix == ".zip":
        # A model of Stable-Baselines3 plays with the statistics beside it.
        for name in (f"{path.stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl"):
            if path.with_name(name).is_file():
                content += path.with_name(name).read_bytes()
    return digest(content)
