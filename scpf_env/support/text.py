"""Decode text files as editors and spreadsheets really save them."""

import codecs
import logging
from pathlib import Path

MAX_TEXT_BYTES = 64 * 2**20
LEGACY_ENCODING = "cp1252"
AS_LEGACY = "scpf-legacy"  # an error handler: bytes that are not UTF-8 are read in LEGACY_ENCODING

# UTF-32-LE's mark begins with UTF-16-LE's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _read_as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Return the text of the bytes that could not be decoded, and where to go on."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    text = ""
    for byte in error.object[error.start : error.end]:
        text += bytes([byte]).decode(LEGACY_ENCODING, "ignore") or chr(byte)  # the code page leaves a few undefined
    return text, error.end


# Numbers and separators are ASCII in every code page, and a label only has to stay distinct from the others.
codecs.register_error(AS_LEGACY, _read_as_legacy)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, by a byte-order mark or by their zeros, or None."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding

    # In a wide encoding, ASCII characters have zero bytes at fixed places in every four.
    often_zero = []
    for place in range(4):
        sample = head[place:4096:4]
        often_zero.append(sample.count(0) / max(len(sample), 1) > 0.4)
    match often_zero:
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, True, True, False]:
            return "utf-32-be"
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    return None


def require_file(path: Path) -> None:
    """Refuse anything but an existing regular file; a pipe or a device could block for ever."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file in it")
    if not path.is_file():
        raise ValueError(f"{path}: no such file; check the path")


def read_text(path: Path) -> str:
    """Return the text of a small file, without a byte-order mark and with every line ending as a line feed.

    UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as Windows-1252, with a warning.
    """
    require_file(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} is larger than {MAX_TEXT_BYTES // 2**20} MiB; keep big tables in files of their own and name them"
        )
    text = _decode(data, path)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, path: Path) -> str:
    encoding = marked_encoding(data) or "utf-8"
    is_utf8 = encoding in ("utf-8", "utf-8-sig")
    try:
        text = data.decode(encoding, AS_LEGACY if is_utf8 else "strict")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise ValueError(f"{path} is not text in a known encoding; save it as UTF-8")

    has_legacy_bytes = is_utf8 and text != data.decode(encoding, "ignore")
    if has_legacy_bytes:
        logging.getLogger("scpf_env").warning(
            "%s was read as Windows-1252; if names look wrong, save it as UTF-8", path
        )
    return text
