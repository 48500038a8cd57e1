"""Fingerprints of policies in memory: their code, the values that it reads, and the weights that those name."""

from __future__ import annotations

import contextlib
import dis
import functools
import inspect
import logging
import os
import random
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from scpf_baselines.benchmark.runs import SNAPSHOTS
from scpf_baselines.benchmark.sources import Sources, digest
from scpf_baselines.benchmark.tasks import CHECKPOINTS
from scpf_baselines.benchmark.variables import is_own, variables
from scpf_baselines.learned import POLICY_FILE
from scpf_baselines.learned.sb3_models import is_sb3

WEIGHTS = (".zip", ".npy", ".npz", ".pt", ".pth", ".pkl", ".pickle", ".safetensors", ".onnx", ".ckpt", ".joblib")
WITHOUT_IDENTITY = (np.random.Generator, np.random.RandomState, random.Random, logging.Logger)
BOOKKEEPING = {"__doc__", "__module__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__"}
BOOKKEEPING |= {"__slotnames__", "__dataclass_fields__", "__builtins__", "__spec__", "__loader__", "__cached__"}
BOOKKEEPING |= {"__file__", "__path__", "__warningregistry__", "_abc_impl"}


def fingerprint_of(thing: object) -> str:
    """A short text that is the same in every process, and changes with the code or the weights in `thing`.

    Libraries count only by name, so the fingerprint of code holds for one version of Python.
    """
    return _Walk().of(thing)


def folder_fingerprint(folder: Path) -> str:
    """Of all that a learner left in its folder, but for checkpoints, logs and hidden files."""
    names = sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    kept = (name for name in names if not name.parts[0].startswith((".", CHECKPOINTS, SNAPSHOTS, "tensorboard")))
    return digest(str([(name.as_posix(), digest((folder / name).read_bytes())) for name in kept]))


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[object, str]] = {}  # it holds each object, so that no id is used again

    def of(self, thing: Any) -> str:
        if thing is None or isinstance(thing, int | float | complex):
            return repr(thing)
        if isinstance(thing, str | os.PathLike):
            return _weights_at(os.fsdecode(thing)) or repr(os.fspath(thing))
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "a cycle"
            parts = []
            with contextlib.suppress(Exception):  # an object that cannot be read must still be scored
                for part in self._parts(thing):
                    parts.append(self.of(part))
            self._seen[id(thing)] = thing, digest(" ".join(parts))
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> Iterator[object]:
        kind = type(thing)
        yield kind.__name__
        if isinstance(thing, bytes | bytearray):
            yield digest(bytes(thing))
        elif isinstance(thing, np.ndarray):
            yield from (str(thing.dtype), thing.shape, thing.tolist() if thing.dtype.hasobject else thing.tobytes())
        elif kind in (list, tuple):
            yield from thing
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(self.of, thing))
        elif kind is dict:
            yield from sorted(f"{self.of(key)}: {self.of(value)}" for key, value in thing.items())
        elif isinstance(thing, FunctionType):
            yield from _function(thing)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, CodeType):
            yield from _instructions(thing)
        elif isinstance(thing, type | ModuleType):
            yield thing.__name__
            if is_own(thing):
                yield from (getattr(thing, "__bases__", None), _without(vars(thing), BOOKKEEPING))
        elif isinstance(thing, property):
            yield thing.fget
        elif hasattr(kind, "detach") and hasattr(kind, "numpy"):  # a tensor
            yield thing.detach().cpu().double().numpy()
        elif is_sb3(thing):
            network = getattr(thing, "policy", thing)
            yield from (dict(network.state_dict()), str(network), vars(thing).get("_vec_normalize_env"))
        elif inspect.getattr_static(thing, "__wrapped__", None) is not None:  # such as a cached or compiled function
            yield thing.__wrapped__
        elif not isinstance(thing, WITHOUT_IDENTITY):
            yield from _state(thing)


def _function(function: FunctionType) -> Iterator[object]:
    yield {name: value for name, value, is_log in variables(function) if not is_log and name != "__file__"}
    if not is_own(function):
        yield function.__qualname__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    folder = Path(function.__code__.co_filename).parent
    for operation, value in _instructions(function.__code__):
        if isinstance(value, str) and value.endswith(WEIGHTS):
            yield _weights_at(str(folder / value))
        elif operation == "IMPORT_NAME":
            yield Sources(str(value)).fingerprints


def _instructions(code: CodeType) -> Iterator[tuple[str, object]]:
    """What the code does, with the functions inside it, and without its names, docstrings and line numbers."""
    kept = [each for each in dis.get_instructions(code) if each.opname not in ("NOP", "EXTENDED_ARG")]
    for each in kept:
        if isinstance(each.argval, CodeType):
            yield from _instructions(each.argval)
        elif each.opcode in dis.hasjrel:
            yield each.opname, sum(other.offset < each.argval for other in kept)
        else:
            yield each.opname, code.co_consts[each.arg or 0] if each.opname == "KW_NAMES" else each.argval


def _state(thing: Any) -> Iterator[object]:
    """What pickling would keep of an object, less what merely playing it changes."""
    yield (kind := type(thing))
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:
        reduced = (None, (), getattr(thing, "__dict__", None))
    if isinstance(reduced, str):
        yield reduced
        return
    passing = {
        name for base in kind.__mro__ for name, each in vars(base).items() if type(each) is functools.cached_property
    }
    passing |= {"training"} if hasattr(kind, "state_dict") else set()
    for part in reduced[1:5]:
        yield list(part) if isinstance(part, Iterator) else _without(part, passing) if type(part) is dict else part


def _without(values: Mapping[str, object], names: set[str]) -> dict[str, object]:
    return {name: value for name, value in values.items() if name not in names}


def _weights_at(text: str) -> str | None:
    """The fingerprint of the run folder or the file of weights that a text names, if it names one."""
    path = Path(os.path.expanduser(text))
    if text and os.path.isfile(path / POLICY_FILE):
        return digest((path / POLICY_FILE).read_bytes())
    if not text.lower().endswith(WEIGHTS) or not os.path.isfile(path):
        return None
    statistics = (f"{path.stem}_vecnormalize.pkl", "vecnormalize.pkl", "vec_normalize.pkl")
    files = [path, *(path.with_name(name) for name in statistics if path.suffix == ".zip")]
    return digest(b"".join(file.read_bytes() for file in files if file.is_file()))
