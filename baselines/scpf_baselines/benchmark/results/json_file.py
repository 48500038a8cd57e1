"""The small JSON files of an `out` folder."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError

from scpf_env.support import read_text, write_whole


class JsonFile(BaseModel):
    """A subclass has a field `format_version`, with the versions that it reads."""

    model_config = ConfigDict(frozen=True)

    def write(self, path: Path) -> None:
        """Replace the file whole, so that no other process finds half of it."""
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, io.BytesIO(self.model_dump_json(indent=2).encode()))

    @classmethod
    def read(cls, path: Path) -> Self:
        """The record in a file. Raises ValueError if the file is damaged, or from a later release."""
        try:
            return cls.model_validate_json(read_text(path))
        except ValidationError as error:
            if any(entry["loc"] == ("format_version",) for entry in error.errors()):
                raise ValueError(f"{path} has a format_version that this release cannot read; upgrade") from None
            raise ValueError(f"{path} is damaged; delete it") from None
