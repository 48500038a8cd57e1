"""Recognise what one cell of a table holds: a number, a time, a point, a label or nothing."""

import re
import unicodedata
from collections.abc import Iterable

from scpf_env.importers.files.points import is_point

MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nat", "\\n", "-"}
_NO_COUNT = ("NIL", "/0")  # as network equipment writes a counter that it could not measure
# A spreadsheet's error values are in capitals. In every language they end as #DIV/0! and #NAME? do, but for #N/A.
_ERROR = re.compile(r"#[^\d\s]\S*[!?]|#[^\W\d]/[^\W\d]|#NV|#YOK|#HIÁNYZIK|#NENÍ_K_DISPOZICI")
# Among numbers less is enough. This takes in the ##### of a narrow column, and LibreOffice's Err:502.
_ERROR_AMONG_NUMBERS = re.compile(r"#[^\d\s].*|[^\W\d]+ ?: ?5\d\d")

# A time zone is an offset, a name, or both: +01:00, Z, CET, UTC+8, +0100 (CET) or +01:00[Europe/Paris].
_ZONE_NAME = r"(?:Z|UTC|GMT|(?-i:[A-Z]{1,4}T|MES?Z|MSK|WIB|WITA|[A-Z][a-z]+(?:/[A-Z][\w+-]+){1,2}))"
_OFFSET = r"[+-]\d\d?(?::?\d\d)?"
ZONE = rf" ?(?:(?:UTC|GMT)?{_OFFSET}(?: ?[(\[]?{_ZONE_NAME}[)\]]?)?|[(\[]?{_ZONE_NAME}[)\]]?)"
_CLOCK = rf"\d{{1,3}}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?(?:{ZONE})?"
_DATE = r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[ -][a-z]{3,9}[ -]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_POSTED = rf"[a-z]{{3}} [a-z]{{3}} \d\d {_CLOCK} \d{{4}}"  # as Foursquare and Twitter write it
MOMENT = re.compile(rf"(?:{_DATE})(?:[T ]+{_CLOCK})?|{_CLOCK}|{_POSTED}|\d{{8}}T\d{{6}}\S*", re.IGNORECASE)
NUMBER = {
    mark: re.compile(rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")
    for mark, group in (".,", ",.")
}


def clean(cell: str) -> str:
    """A cell without padding, and with typographic digits, spaces and minus signs as plain ones."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\ufeff", "")
    return cell.strip(" \t\n\0\x1a")


def is_missing(cell: str) -> bool:
    """Whether a cell of any column holds nothing, a word for nothing, or a spreadsheet's error value."""
    cell = clean(cell)
    return cell.lower() in MISSING or (cell.startswith("#") and cell.isupper() and bool(_ERROR.fullmatch(cell)))


def is_error(cell: str) -> bool:
    """Whether a cell that should hold a number holds a spreadsheet's error value, in any language."""
    return bool(_ERROR_AMONG_NUMBERS.fullmatch(clean(cell)))


def is_gap(cell: str) -> bool:
    """Whether a cell that should hold a number says, in any way, that there is none."""
    return is_missing(cell) or clean(cell) in _NO_COUNT or is_error(cell)


def is_number(cell: str) -> bool:
    cell = clean(cell)
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a time or a point, as opposed to a label."""
    return is_number(cell) or bool(MOMENT.fullmatch(clean(cell)) or is_point(clean(cell)))


def is_time(cell: str) -> bool:
    """Whether a cell is a clock time or a date, and not a code of that shape, such as 310-1-12."""
    return bool(MOMENT.fullmatch(cell) and re.search(r":|[a-zA-Z]|\b(19|20)\d\d\b", cell))


def duration_text(seconds: float) -> str:
    """A duration as a clock would show it if it ran on past 24:00."""
    minutes, microseconds = divmod(round(abs(seconds) * 1e6), 60_000_000)
    text = f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02}:{microseconds / 1e6:09.6f}"
    return text.removesuffix(".000000")


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in (clean(cell) for cell in cells if "." in cell or "," in cell):
        marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None
