"""Writing files so that a failure, or another process, never finds half of one."""

from __future__ import annotations

import contextlib
import io
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path


def check_destination(path: Path, suffixes: Sequence[str], name: str) -> None:
    """Refuse a file that could not be written, before the work that fills it."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{name} must end in {' or '.join(suffixes)}, not {path.name!r}")
    if path.is_dir():
        raise ValueError(f"{name}: {str(path)!r} is a folder; give a file's name")
    if not path.parent.is_dir():
        raise ValueError(f"{name}: there is no folder {str(path.parent)!r}; make it first")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a private name to write under. That file becomes `path` if the block succeeds, and is removed if not."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_whole(path: Path, content: io.BytesIO) -> None:
    """Replace the file whole, so that a failure leaves an earlier one as it was."""
    try:
        with replacing(path) as draft:
            draft.write_bytes(content.getvalue())
    except OSError as error:
        raise OSError(f"cannot write {str(path)!r}: {error.strerror}") from error
