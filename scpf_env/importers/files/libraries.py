"""Have libraries read Parquet files and workbooks.

The libraries get bytes in memory, never a path, which they might take for an address.
"""

import io
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from scpf_env.importers.files.errors import NotData, require
from scpf_env.importers.files.typed import Frame


def guarded_frame(path: Path, kind: str, read: Callable[[], Any], is_sheet: bool = False) -> Frame:
    """The DataFrame that `read` returns, with any library's failure as one line."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return Frame(path, read(), is_sheet)
    except Exception as error:  # each library has its own kinds
        ours = isinstance(error, NotData) or isinstance(error.__context__, ImportError)
        reason = str(error) if ours else f"{' '.join(str(error).split()):.150}; export it again, or save it as CSV"
        raise (NotData if isinstance(error, NotData) else ValueError)(f"{path}, read as {kind}: {reason}") from None


def chosen_layer(names: Sequence[str], layer: str | None) -> str:
    if layer not in names and (layer or len(names) != 1):
        raise NotData(f"set layer to one of {', '.join(map(repr, names))}" if names else "it is empty")
    return layer or names[0]


def read_parquet(data: bytes, most_rows: int) -> Any:
    for package in ("pandas", "pyarrow"):
        require(package, "this")
    file = require("pyarrow.parquet", "this").ParquetFile(io.BytesIO(data))
    if file.metadata.num_rows > most_rows:
        raise NotData(f"it may hold at most {most_rows:,} rows; keep a shorter period or fewer users")
    plain = [field.name for field in file.schema_arrow if not field.type.num_fields and "binary" not in str(field.type)]
    # An index becomes ordinary columns, and whole numbers stay whole beside missing ones.
    return file.read(plain).to_pandas(ignore_metadata=True, integer_object_nulls=True)


def read_sheet(data: bytes, layer: str | None) -> Any:
    pandas = require("pandas", "this")
    require("python_calamine", "this")
    sheets = pandas.read_excel(io.BytesIO(data), None, header=None, dtype=object, engine="calamine", na_filter=False)
    sheet = sheets[chosen_layer([name for name, cells in sheets.items() if cells.size], layer)]
    return sheet.where(sheet.notna(), "")
