"""Find data files, and read their bytes within the size limits."""

import gzip
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

from scpf_env.support.text import require_file

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xml", ".movements", ".gz")
_OTHER_SUFFIXES = (".plt", ".gpx", ".kml", ".geojson", ".gpkg", ".parquet", ".xlsx", ".xls", ".ods")


class Text(NamedTuple):
    """A file's content, with line feeds as line endings. `separator` is known if the format fixes it."""

    path: Path
    content: str
    separator: str | None = None


def find_files(name: Path) -> list[Path]:
    """The files that a setting names: one file, the data files in a folder, or the matches of a pattern."""
    if name.is_dir():
        found = [path for path in name.iterdir() if path.suffix.lower() in PLAIN_SUFFIXES + _OTHER_SUFFIXES]
        found = [path for path in found if not path.name.lower().startswith(("readme", "licen"))]
    elif name.exists() or not set("*?[") & set(str(name)):
        return [name]
    else:
        folder = next(parent for parent in name.parents if parent.is_dir())  # its own name may hold brackets
        found = list(folder.glob(str(name.relative_to(folder))))
    files = sorted(path for path in found if path.is_file() and not path.name.startswith((".", "~$")))
    if not files:
        raise ValueError(f"{name}: no data files found; name a file, a folder of .csv or .txt files, or a pattern")
    return files


def limit_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"{path}: the data may hold at most {MAX_ROWS:,} rows; keep a shorter period or fewer users")


def _limit_bytes(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"{path} is over the limit of {limit / 2**20:,g} MiB unpacked; keep fewer rows or columns")


@contextmanager
def _opened(path: Path) -> Iterator[BufferedReader]:
    require_file(path)
    _limit_bytes(path, path.stat().st_size, MAX_BYTES)
    try:
        with path.open("rb") as file:
            yield file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise ValueError(f"{path} is a damaged or incomplete gzip file; copy or pack it again") from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None


def digest(files: list[Path]) -> str:
    """A hash of the files' contents, whatever their names and places."""
    total = hashlib.sha256()
    for path in files:
        with _opened(path) as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    with _opened(path) as file:
        unpacked = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        size = 0
        while block := unpacked.read(2**20):  # measured first, so that a refusal takes no memory
            size += len(block)
            _limit_bytes(path, size, limit)
        unpacked.seek(0)
        return unpacked.read()
