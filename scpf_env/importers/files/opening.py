"""Open a data file, whatever its format, packing or encoding."""

import re
from pathlib import Path

from scpf_env.importers.files import disk
from scpf_env.importers.files.disk import Text
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.layout import open_delimited
from scpf_env.importers.files.libraries import guarded_frame, read_parquet, read_sheet
from scpf_env.importers.files.maps import read_map, read_points
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.typed import Frame, open_typed
from scpf_env.importers.files.unsupported import NOT_READ
from scpf_env.support.text import AS_LEGACY, marked_encoding


def read_file(path: Path, layer: str | None, timed: bool = False) -> Text | Frame:
    """A file as text, or as a frame if its format has types. `timed` asks a map for its tracks and not its places."""
    data = disk.read_bytes(path, disk.MAX_BYTES)
    frame = read_binary(path, data, layer, disk.MAX_ROWS)
    if frame is not None:
        return frame

    head = data[:4096]
    encoding = marked_encoding(head)
    if encoding is None and head.count(0) > len(head) / 10:
        raise NotData(f"{path} is not a text file; save the table as CSV")
    try:
        content = data.decode(encoding or "utf-8", AS_LEGACY if encoding in (None, "utf-8-sig") else "strict")
    except UnicodeError:
        raise ValueError(f"{path} is damaged UTF-16 or UTF-32 text; save it as UTF-8") from None

    frame = read_map(path, content, timed)
    if frame is not None:
        return frame
    if "\r" in content:
        content = content.replace("\r\n", "\n").replace("\r", "\n")
    return Text(path, content)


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
