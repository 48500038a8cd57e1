"""Tell the user which values a table of traffic lacks, what became of them, and which setting would change that."""

from collections.abc import Sequence

import numpy as np

from scpf_env.importers.columns.times_of_day import DAY, clock_text
from scpf_env.importers.traffic.records import MANY, Records, some_names
from scpf_env.importers.traffic.schedule import Schedule
from scpf_env.support.arrays import Array, IntArray

_CHOICE = 'If a gap means no traffic, set gaps = "zero", and otherwise gaps = "skip"'
_NO_ACCIDENT = 3  # values that a cell lacks at the same times of every day


def report_skipped(
    counts: IntArray, due: IntArray, names: list[str], is_chosen: bool, remarks: list[str], warnings: list[str]
) -> None:
    """Count the gaps that are skipped. `counts` is (times, cells), and `is_chosen` says that `gaps` is set."""
    gaps = int((due[:, None] - counts).sum())
    if not gaps:
        return
    whole = int(due.sum()) * counts.shape[1]
    report = f"{gaps:,} of {whole:,} values are missing; each mean is over the days that have one"
    has_values = counts.any(axis=0)
    unknown = int((counts[:, has_values] == 0).sum())
    if unknown:
        report += f", and {unknown:,} with none are interpolated from the cell's other times"
    if not is_chosen and gaps > MANY * whole:
        warnings.append(f"{report}. {_CHOICE}")
    else:
        remarks.append(report)

    if not has_values.all():
        empty = [names[cell] for cell in np.flatnonzero(~has_values)]
        warnings.append(f"there is no value at all for {some_names(empty)}, where nobody will arrive")


def report_zeros(
    counts: IntArray, due: IntArray, schedule: Schedule, writes_zeros: bool, remarks: list[str], warnings: list[str]
) -> None:
    """Count the gaps that stand for no traffic, and say if a part of the first or last day is not among them."""
    gaps = int((due[:, None] - counts).sum())
    if gaps:
        remarks.append(f"{gaps:,} of {int(due.sum()) * counts.shape[1]:,} values are missing, and count as 0")
    if not schedule.partial_days:
        return
    report = f"the table {' and '.join(schedule.partial_days)}, and the times beyond that do not count as 0"
    if writes_zeros:
        remarks.append(report)
    else:
        warnings.append(
            f"{report}. If they had no traffic, add a row with the value 0 at the far end of that day; "
            "otherwise remove the partial day"
        )


def warn_of_daily_gaps(records: Records, schedule: Schedule, step: int, is_in_day: Array, warnings: list[str]) -> None:
    """Warn of times that a cell lacks on every day, as one does that sleeps at night.

    `is_in_day` says which times of the schedule belong to the mean day. The others have a warning of their own.
    """
    has_value = np.zeros((len(schedule.seconds), max(len(records.names), 1)), bool)
    has_value[np.minimum(records.seconds // step, len(has_value) - 1), records.cell] = True
    is_lacking = ~has_value & has_value.any(axis=0) & (is_in_day & (schedule.days > 1))[:, None]
    cells = np.flatnonzero(schedule.days @ is_lacking >= _NO_ACCIDENT)
    if not len(cells):
        return

    who = some_names([records.names[cell] for cell in cells]) if records.names else "the table"
    when = _spans(schedule.seconds[is_lacking[:, cells].any(axis=1)].tolist(), step)
    warnings.append(
        f"there are times at which {who} {'has' if len(cells) == 1 else 'have'} no value on any day ({when}), "
        f"so the traffic of neighbouring times is used there. {_CHOICE}"
    )


def warn_of_absent_times(times: Sequence[int], interval: int, is_chosen: bool, warnings: list[str]) -> None:
    """Warn of the parts of the day that are no period, since no cell has a value for them."""
    if len(times) == 1 and interval == DAY:
        warnings.append(
            "the table has one time of day, so the traffic is the same all day; "
            'if the other times had no traffic, set gaps = "zero" and interval'
        )
        return
    absent = sorted(set(range(0, DAY, interval)) - set(times))
    if absent:
        advice = "" if is_chosen else '; if there was no traffic then, set gaps = "zero"'
        warnings.append(f"no cell has a value for {_spans(absent, interval)}, so the day leaves that out{advice}")


def _spans(starts: Sequence[int], length: int) -> str:
    """The first few runs of these times of day, such as "00:00 to 06:00, 23:00 to 24:00"."""
    spans: list[list[int]] = []
    for start in starts:
        if spans and spans[-1][1] == start:
            spans[-1][1] += length
        else:
            spans.append([start, start + length])
    listed = ", ".join(f"{clock_text(start)} to {clock_text(end)}" for start, end in spans[:4])
    return listed + ", ..." * (len(spans) > 4)
