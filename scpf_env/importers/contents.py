"""Settings that name a data file. The file is read when the scenario is, and the scenario keeps what it held."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Mapping
from typing import Any, Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from scpf_env.importers.arrays import read_array
from scpf_env.importers.files.values import is_number
from scpf_env.importers.settings import ArrayFile, SiteTable
from scpf_env.importers.sites import Sites, read_sites
from scpf_env.importers.traces import Trace
from scpf_env.importers.traffic import Counters
from scpf_env.support.cache import digest


class DataWarning(UserWarning):
    """A data file was read, but it may not mean what the simulation takes it to mean."""


def warn_of(name: str, data: Sites | Trace | Counters) -> None:
    for message in data.warnings:
        warnings.warn(f"{name}: {message}.", DataWarning, stacklevel=2)


@dataclasses.dataclass(frozen=True)
class Content:
    """Compares by its key alone, so that scenarios are equal only while their files are."""

    key: str
    value: Any = dataclasses.field(compare=False, repr=False)


class ListedSites(SiteTable):
    """`SiteTable` with its sites."""

    _content: Content | None = PrivateAttr(None)

    @property
    def table(self) -> Sites:
        assert self._content is not None
        return self._content.value

    @model_validator(mode="after")
    def _read(self) -> Self:
        if self._content is None:
            sites = read_sites(self)
            self._content = Content(digest(*(value for key, value in vars(sites).items() if key != "warnings")), sites)
            warn_of(self.file, sites)
        return self


def names_a_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and not is_number(value))


def numbers_from_file(value: Any, info: ValidationInfo, ndim: int) -> Any:
    """Replace a path, or a table with a `file`, by the numbers in that file. Anything else is returned as it is."""
    if names_a_file(value):
        value = {"file": value}
    if not isinstance(value, Mapping):
        return value
    cells = (info.context or {}).get("cells", ())  # the sectors' names, if tables of traffic give any
    return read_array(ArrayFile.model_validate(value, context=info.context), ndim, cells)
