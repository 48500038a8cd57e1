"""Take the time zone off a written time, which leaves the time that its own clock shows."""

import re
from collections.abc import Sequence

from scpf_env.importers.files.values import ZONE

_AFTER_A_CLOCK = re.compile(rf"(?i)((?:\d:\d\d|\dT\d\d)[\d:.,]*(?: ?[AP]M)?){ZONE}")
_UTC = re.compile(r"(?:[\d ](?:Z|UTC|GMT)|\+00(?::?00)?)(?=$| \d{4}$| UTC$)")
_ANY_ZONE = rf"(?:{ZONE}|[A-Za-z][\w/+-]*)"  # where a format says that there is one


def are_in_utc(texts: Sequence[str]) -> bool:
    """Whether all of these times say that they are in UTC."""
    return len(texts) > 0 and all(map(_UTC.search, texts))


def without_zones(texts: Sequence[str], form: str) -> tuple[list[str], str]:
    """Times and their `strptime` format, both without the zone. A text that does not fit the format stays as it is."""
    if form in ("ISO8601", "mixed"):  # pandas' names for whole families of formats
        return [_AFTER_A_CLOCK.sub(r"\1", text) for text in texts], form
    parts = re.split(r"(?:\s*%[zZ])+", form)
    if len(parts) == 1:
        return list(texts), form

    pattern = re.compile(rf"\s*{_ANY_ZONE}".join(f"({_pattern_of(part)})" for part in parts), re.IGNORECASE)
    matches = map(pattern.fullmatch, texts)
    plain = ["".join(match.groups()) if match else text for text, match in zip(texts, matches, strict=True)]
    return plain, "".join(parts)


def _pattern_of(form: str) -> str:
    """A regular expression for a part of a format, which is just exact enough to show where that part ends."""
    pattern = ""
    for token in re.findall(r"%.|\s+|.", form):
        if re.fullmatch("%[YymdHIMSfj]", token):
            pattern += r"\d{1,9}"
        elif token == "%p":
            pattern += "[AP]M"
        elif token.startswith("%"):
            pattern += ".{1,30}?"
        elif token.isspace():
            pattern += r"\s+"
        else:
            pattern += re.escape(token)
    return pattern
