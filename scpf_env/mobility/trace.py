"""Recorded movement. Its files are read when the scenario is, and the scenario keeps what they held."""

from __future__ import annotations

import dataclasses
import json
import weakref
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from scpf_env.importers.columns.projection import Positions
from scpf_env.importers.contents import Content, warn_of
from scpf_env.importers.files import disk
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces import Trace, read_trace
from scpf_env.mobility.paths import MobilityModel
from scpf_env.support.arrays import Array
from scpf_env.support.cache import cached, digest, source_digest

WORTH_CACHING = 2**22  # bytes of a trace's files

_traces: weakref.WeakValueDictionary[str, Content] = weakref.WeakValueDictionary()  # read once for all slices


class RecordedMobility(TraceMobility, MobilityModel):
    """`TraceMobility` with its trace. All of a scenario's traces are placed together, by `model.coverage`."""

    model: Literal["trace"]
    _content: Content | None = PrivateAttr(None)

    @property
    def trace(self) -> Trace:
        assert self._content is not None
        return dataclasses.replace(self._content.value, name=self.file)

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._content is None:
            files = disk.find_files(Path(self.file))
            names = [path.name for path in files]  # a name can decide the format
            # Settings that came after the first release count only if they are set, so that stored keys still match.
            unset = {name for name in ("layer", "encoding") if not getattr(self, name)}
            key = digest(disk.digest(files), names, self.model_dump(exclude={"file", "centre", *unset}))
            large = sum(path.stat().st_size for path in files) > WORTH_CACHING
            content = _traces.get(key) or Content(key, _cached_trace(self, key) if large else read_trace(self))
            self._content = _traces[key] = content
            warn_of(self.file, content.value)
        return self


def _cached_trace(settings: TraceMobility, key: str) -> Trace:
    code = source_digest("importers/**/*.py")
    return unpack(cached("trace", digest(key, code), lambda: pack(read_trace(settings))))


def pack(trace: Trace) -> tuple[Array, ...]:
    """A trace as arrays, the last of which holds its counts and remarks as JSON. Saved scenarios hold these too."""
    facts = dict(vars(trace))
    time, points, joined = (facts.pop(name) for name in ("time", "points", "joined"))
    return time, points.east, points.north, np.array(points.geographic), joined, np.array(json.dumps(facts))


def unpack(arrays: tuple[Array, ...]) -> Trace:
    time, east, north, geographic, joined, text = arrays
    facts: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in json.loads(text.item()).items()}
    return Trace(time=time, points=Positions(east, north, bool(geographic)), joined=joined, **facts)
