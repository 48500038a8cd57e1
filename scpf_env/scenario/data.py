"""Settings that name a data file. The file is read when the scenario is, and the scenario keeps what it held."""

from __future__ import annotations

import dataclasses
import json
import os
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, ValidationInfo, model_validator

from scpf_env.arrays import Array
from scpf_env.cache import cached, digest, source_digest
from scpf_env.files import source
from scpf_env.files.arrays import read_array
from scpf_env.files.cells import is_number
from scpf_env.files.positions import Positions
from scpf_env.files.settings import ArrayFile, SiteTable, TraceMobility
from scpf_env.files.sites import Sites, read_sites
from scpf_env.files.traces import Trace, read_trace

WORTH_CACHING = 2**22  # bytes of a trace's files


@dataclasses.dataclass(frozen=True)
class _Content:
    """Compares by its key alone, so that scenarios are equal only while their files are."""

    key: str
    value: Any = dataclasses.field(compare=False, repr=False)


_traces: weakref.WeakValueDictionary[str, _Content] = weakref.WeakValueDictionary()  # read once for all slices


class RecordedMobility(TraceMobility):
    """`TraceMobility` with its trace."""

    model: Literal["trace"]
    _content: _Content | None = PrivateAttr(None)

    @property
    def trace(self) -> Trace:
        assert self._content is not None
        return dataclasses.replace(self._content.value, name=self.file)

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._content is None:
            files = source.find_files(Path(self.file))
            names = [path.name for path in files]  # a name can decide the format
            key = digest(source.digest(files), names, self.model_dump(exclude={"file", "centre"}))
            large = sum(path.stat().st_size for path in files) > WORTH_CACHING
            content = _traces.get(key) or _Content(key, _cached_trace(self, key) if large else read_trace(self))
            self._content = _traces[key] = content
        return self


def _cached_trace(settings: TraceMobility, key: str) -> Trace:
    def build() -> tuple[Array, ...]:
        facts = dict(vars(read_trace(settings)))
        time, points, joined = (facts.pop(name) for name in ("time", "points", "joined"))
        return time, points.east, points.north, np.array(points.geographic), joined, np.array(json.dumps(facts))

    time, east, north, geographic, joined, text = cached("trace", digest(key, source_digest("files")), build)
    facts = json.loads(text.item())
    facts["remarks"] = tuple(facts["remarks"])
    return Trace(time=time, points=Positions(east, north, bool(geographic)), joined=joined, **facts)


class ListedSites(SiteTable):
    """`SiteTable` with its sites."""

    _content: _Content | None = PrivateAttr(None)

    @property
    def table(self) -> Sites:
        assert self._content is not None
        return self._content.value

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._content is None:
            sites = read_sites(self)
            self._content = _Content(digest(*vars(sites).values()), sites)
        return self


def names_a_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and not is_number(value))


def numbers_from_file(value: Any, info: ValidationInfo, ndim: int) -> Any:
    """Replace a path, or a table with a `file`, by the numbers in that file. Anything else is returned as it is."""
    if names_a_file(value):
        value = {"file": value}
    if not isinstance(value, Mapping):
        return value
    return read_array(ArrayFile.model_validate(value, context=info.context), ndim)
