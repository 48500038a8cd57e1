"""What the times of traces and of traffic share: Unix time and `strptime` formats."""

import re
from typing import Any

from scpf_env.importers.columns.names import SECONDS
from scpf_env.importers.files.errors import require
from scpf_env.support.arrays import Array


def unix_unit(earliest: float, latest: float) -> str | None:
    """The unit in which these would be Unix times from the year 2000 to 2040, if there is one."""
    for unit, seconds in SECONDS.items():
        if seconds <= 1 and earliest * seconds > 9.4e8 and latest * seconds < 2.2e9:
            return unit
    return None


def parse_format(texts: Array, form: str) -> Any:
    """A pandas index of times in UTC, with NaT for each text that is not in this `strptime` format."""
    pandas = require("pandas", "reading dates and clock times")
    try:
        return pandas.to_datetime(texts, format=form, utc=True, errors="coerce", cache=False)
    except (ValueError, re.error) as error:
        raise ValueError(f"time_format {form!r} is not valid: {error}") from None
