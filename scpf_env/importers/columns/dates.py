"""Put the dates of a table of traffic in order, so that its first day and its last are known."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from scpf_env.support.arrays import IntArray

# The `strptime` formats of dates, with one blank in place of whatever separates their parts.
_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y", "%a %b %d %Y"),
)


def date_ranks(dates: Sequence[str]) -> IntArray:
    """Each date's place among the distinct ones, from 0 for the earliest.

    Where day and month could be swapped, the dates are read in the way that keeps them closest together. Labels that
    are no dates, such as "Monday", keep the order in which they first appear.
    """
    distinct = list(dict.fromkeys(dates))
    plain = [" ".join(re.findall(r"\w+", date)) for date in distinct]
    readings = []
    for form in _FORMATS:
        with suppress(ValueError):
            readings.append([datetime.strptime(date, form).toordinal() for date in plain])

    days = min(readings, key=np.ptp) if readings and distinct else list(range(len(distinct)))
    rank_of = dict(zip(distinct, np.unique(days, return_inverse=True)[1].tolist(), strict=True))
    return np.array([rank_of[date] for date in dates], np.int64)
