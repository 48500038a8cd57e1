"""Find data files, hold them to the size limits, and open them as text whether gzipped or not."""

import gzip
import hashlib
import importlib
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any, TextIO

from scpf_env.support.text import AS_LEGACY, marked_encoding, require_file

MAX_BYTES = 2**30
MAX_ROWS = 10_000_000
BLOCK = 2**20

_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"PAR1": "a Parquet file",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    _GZIP: "gzipped twice",
}
_DATA_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xml", ".movements", ".gz"}


def require(package: str, purpose: str) -> ModuleType:
    """Import a package of the `data` extra, or say how to get it."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise ValueError(f"{purpose} needs {package}; run: pip install 'scpf-env[data]'") from None


def find_files(name: Path) -> list[Path]:
    """The files that a setting names: one file, the data files in a folder, or the matches of a pattern."""
    if name.is_dir():
        found = [
            path
            for path in name.iterdir()
            if path.suffix.lower() in _DATA_SUFFIXES and not path.name.lower().startswith(("readme", "licen"))
        ]
    elif name.exists() or not set("*?[") & set(str(name)):
        require_file(name)
        return [name]
    else:
        folder = next(parent for parent in name.parents if parent.is_dir())  # its own name may hold brackets
        found = list(folder.glob(str(name.relative_to(folder))))
    files = sorted(path for path in found if path.is_file() and not path.name.startswith((".", "~$")))
    if not files:
        raise ValueError(f"{name}: no data files found; name a file, a folder of .csv or .txt files, or a pattern")
    return files


def digest(files: list[Path]) -> str:
    """A hash of the files' contents, whatever their names and places."""
    refuse_large(files)
    total = hashlib.sha256()
    for path in files:
        with _explained(path), path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise ValueError(f"{path} is a damaged or incomplete gzip file; copy or pack it again") from None
    except UnicodeError:
        raise ValueError(f"{path} is damaged UTF-16 or UTF-32 text; save it as UTF-8") from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None


@contextmanager
def _open_bytes(path: Path) -> Iterator[Any]:
    require_file(path)
    with _explained(path), path.open("rb") as file:
        if file.peek(2).startswith(_GZIP):
            with gzip.GzipFile(fileobj=file) as unpacked:
                yield unpacked
        else:
            yield file


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Stream a file as text, with every line ending as a line feed."""
    with _open_bytes(path) as file:
        head = file.read(4096)
        file.seek(0)
        for magic, kind in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise ValueError(f"{path} is {kind}; save the table as CSV, plain or gzipped")
        marked = marked_encoding(head)
        if marked is None and head.count(0) > len(head) / 10:
            raise ValueError(f"{path} is not a text file; save the table as CSV")
        wide = marked not in (None, "utf-8-sig")
        with io.TextIOWrapper(file, marked or "utf-8", errors="strict" if wide else AS_LEGACY) as text:
            yield text


def too_many_rows(path: Path) -> ValueError:
    return ValueError(f"{path}: a trace may hold at most {MAX_ROWS:,} rows; keep a shorter period or fewer users")


def _too_large(path: Path, doubt: str = "") -> ValueError:
    return ValueError(
        f"{path}: the data is over the limit of {MAX_BYTES / 2**30:g} GiB unpacked{doubt}; keep fewer rows or columns"
    )


def refuse_large(files: list[Path]) -> None:
    """Refuse files by their stated sizes alone. A gzip file states its unpacked size, modulo 4 GiB, at its end."""
    total = 0
    for path in files:
        require_file(path)
        with _explained(path), path.open("rb") as file:
            packed = file.read(2) == _GZIP
            size = file.seek(0, io.SEEK_END)
            if packed and size > 4:
                file.seek(-4, io.SEEK_END)
                stated = int.from_bytes(file.read(4), "little")
                if stated <= 1032 * size:  # deflate packs no tighter; otherwise the file was cut short
                    size = max(size, stated)
        total += size
        if total > MAX_BYTES:
            raise _too_large(path, ", or the file was cut short" if packed else "")


def check_limits(files: list[Path], row_mark: bytes = b"\n") -> None:
    """Refuse files that together pass a limit, by counting bytes and `row_mark`s before anything is parsed."""
    refuse_large(files)
    size = rows = 0
    for path in files:
        rows -= 100  # titles and headers
        with _open_bytes(path) as file:
            while block := file.read(BLOCK):
                size += len(block)
                count = block.count(row_mark)
                if row_mark == b"\n" and not count:
                    count = block.count(b"\r")
                    if not count and len(block) == BLOCK:
                        raise ValueError(f"{path} has a line of more than 1 MiB, so it is not a table; check the file")
                rows += count
                if size > MAX_BYTES:
                    raise _too_large(path)
                if rows > MAX_ROWS:
                    raise too_many_rows(path)
