"""Find data files, hold them to the size limits, and read each as text, whatever its packing or encoding."""

import gzip
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import NamedTuple

from scpf_env.importers import foreign
from scpf_env.importers.cells import NotData
from scpf_env.support.text import AS_LEGACY, marked_encoding, require_file

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
PLAIN_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xml", ".movements", ".gz")
_OTHER_SUFFIXES = (".plt", ".gpx", ".kml", ".geojson", ".gpkg", ".parquet", ".xlsx", ".xls", ".ods")


class Text(NamedTuple):
    """A file's content, with line feeds as line endings. `separator` is known if it was made from another format."""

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
        unpacked, size = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file, 0
        while block := unpacked.read(2**20):  # measured first, so that a refusal takes no memory
            _limit_bytes(path, size := size + len(block), limit)
        unpacked.seek(0)
        return unpacked.read()


def read(path: Path, layer: str | None, timed: bool = False) -> Text:
    """A file as text. One in a format of `foreign` comes as CSV; `timed` asks for its tracks and not its places."""
    data = read_bytes(path, MAX_BYTES)
    if (table := foreign.binary_as_csv(path, data, layer, MAX_ROWS)) is not None:
        return Text(path, table, ",")
    marked = marked_encoding(data[:4096])
    if marked is None and data[:4096].count(0) > len(data[:4096]) / 10:
        raise NotData(f"{path} is not a text file; save the table as CSV")
    try:
        content = data.decode(marked or "utf-8", AS_LEGACY if marked in (None, "utf-8-sig") else "strict")
    except UnicodeError:
        raise ValueError(f"{path} is damaged UTF-16 or UTF-32 text; save it as UTF-8") from None
    if (table := foreign.text_as_csv(path, content, timed)) is not None:
        return Text(path, table, ",")
    return Text(path, content.replace("\r\n", "\n").replace("\r", "\n") if "\r" in content else content)
