"""Open a data file, whatever its format, packing or encoding."""

from pathlib import Path

from scpf_env.importers import foreign, source
from scpf_env.importers.cells import NotData
from scpf_env.importers.delimited import open_delimited
from scpf_env.importers.source import Text
from scpf_env.importers.table import Table
from scpf_env.importers.typed import Frame, open_typed
from scpf_env.support.text import AS_LEGACY, marked_encoding


def read_file(path: Path, layer: str | None, timed: bool = False) -> Text | Frame:
    """A file as text, or as a frame if its format has types. `timed` asks a map for its tracks and not its places."""
    data = source.read_bytes(path, source.MAX_BYTES)
    frame = foreign.read_binary(path, data, layer, source.MAX_ROWS)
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

    frame = foreign.read_map(path, content, timed)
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
