"""Turn the bytes of a text file into characters, and say so where their encoding had to be assumed.

Nothing here tries to recognise a code page. A file's own mark comes first, then the setting `encoding`, and then UTF-8.
What is still not readable is taken for Windows-1252, in which the numbers and separators of any code page are right.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scpf_env.importers.files.errors import NotData
from scpf_env.support.text import AS_LEGACY, marked_encoding

_EXAMPLES = 'such as "gbk" (Chinese), "cp932" (Japanese), "cp1251" (Cyrillic) or "cp1252" (Western)'
_ASSUMED = (
    "is not UTF-8, so it was read as Windows-1252, which garbles the names in any other encoding; "
    f"set encoding, {_EXAMPLES}, or save it as UTF-8"
)


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text of a file, and whether Windows-1252 was assumed for any of it. `encoding` is the user's setting."""
    head = data[:4096]
    marked = marked_encoding(head)
    if marked and marked != "utf-8-sig":
        try:
            return data.decode(marked), False
        except UnicodeError:
            raise ValueError(f"{path} is damaged UTF-16 or UTF-32 text; save it as UTF-8") from None
    if encoding and not marked:
        return _decode_as_set(path, data, encoding), False

    if not marked and head.count(0) > len(head) / 10:
        raise NotData(f"{path} is not a text file; save the table as CSV")
    try:
        return data.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        return data.decode("utf-8-sig", AS_LEGACY), True


def _decode_as_set(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(
            f"{path}, line {line}: this is not text in the encoding {encoding!r}; "
            f"set encoding to the file's own, {_EXAMPLES}, or remove the setting if the file is UTF-8"
        ) from None


@contextmanager
def blaming_the_encoding(is_assumed: bool) -> Iterator[None]:
    """If a file's encoding was assumed, add that to any refusal of the file, since it may well be the cause."""
    try:
        yield
    except ValueError as error:
        if not is_assumed:
            raise
        kind = NotData if isinstance(error, NotData) else ValueError
        raise kind(f"{error}. The file {_ASSUMED}") from None


def warn_of_assumed_encoding(path: Path) -> None:
    logging.getLogger("scpf_env").warning("%s %s", path, _ASSUMED)
