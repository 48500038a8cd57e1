"""Open a data file, whatever its format, packing or encoding."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scpf_env.importers.files import disk
from scpf_env.importers.files.disk import Text
from scpf_env.importers.files.encodings import blaming_the_encoding, decode, warn_of_assumed_encoding
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.layout import open_delimited
from scpf_env.importers.files.libraries import guarded_frame, read_parquet, read_sheet
from scpf_env.importers.files.maps import read_map, read_points
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.typed import Frame, open_typed
from scpf_env.importers.files.unsupported import NOT_READ
from scpf_env.importers.settings import DataFile


@contextmanager
def opened(path: Path, settings: DataFile, timed: bool = False) -> Iterator[Text | Frame]:
    """A file as text, or as a frame if its format has types. `timed` asks a map for its tracks and not its places.

    Read the content within the `with` block, so that a refusal can name the file's encoding as a possible cause.
    """
    data = disk.read_bytes(path, disk.MAX_BYTES)
    frame = read_binary(path, data, settings.layer, disk.MAX_ROWS)
    if frame is not None:
        yield frame
        return

    text, is_assumed = decode(path, data, settings.encoding)
    del data  # it may be a gigabyte
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    with blaming_the_encoding(is_assumed):
        yield read_map(path, text, timed) or Text(path, text)
    if is_assumed:
        warn_of_assumed_encoding(path)


def open_table(content: Text | Frame, spare_rows: bool = False) -> Table:
    """The table in a file. Only `spare_rows` passes over numbers above a table that has no header."""
    if isinstance(content, Frame):
        return open_typed(content, spare_rows)
    return open_delimited(content, spare_rows)


def read_binary(path: Path, data: bytes, layer: str | None, most_rows: int) -> Frame | None:
    """The table in a Parquet file, workbook or GeoPackage; None if the data may be text."""
    if data.startswith(b"PAR1\x15"):
        return guarded_frame(path, "Parquet", lambda: read_parquet(data, most_rows))
    zipped = data.startswith(b"PK\x03\x04") and re.search(rb"xl/workbook|opendocument\.spreadsheet", data)
    if zipped or data.startswith(b"\xd0\xcf\x11\xe0"):
        return guarded_frame(path, "a workbook", lambda: read_sheet(data, layer), is_sheet=True)
    if data.startswith(b"SQLite format 3\0") and data[68:70] == b"GP":
        return guarded_frame(path, "a GeoPackage", lambda: read_points(data, layer))
    for mark, advice in NOT_READ.items():
        if re.match(mark, data[:4096].removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise NotData(f"{path} is {advice}")
    return None
