"""Work out when a table of traffic should have had values, so that a row that was left out is a gap too."""

from typing import NamedTuple

import numpy as np

from scpf_env.importers.columns.times_of_day import DAY, clock_text
from scpf_env.importers.traffic.records import MANY, Records
from scpf_env.support.arrays import IntArray

_FINEST_STEP = 300  # s; times that share only a shorter step are taken to be a little off their own


class Schedule(NamedTuple):
    """The times of day at which a table reports, and on how many days each one is due."""

    seconds: IntArray  # since midnight, a step apart
    days: IntArray
    partial_days: tuple[str, ...]  # such as "begins at 14:00", if the table does not cover whole days


def usual_step(records: Records) -> int:
    """The commonest distance between a cell's times of day, in seconds."""
    distances = _distances(records)
    return int(np.bincount(distances).argmax()) if len(distances) else DAY


def finest_step(records: Records) -> int:
    """The step of a table that may lack most of its rows: the longest one that fits nearly all of its distances."""
    usual = usual_step(records)
    distances = _distances(records)
    for step in range(usual, _FINEST_STEP - 1, -60):
        if usual % step == 0 and np.count_nonzero(distances % step) <= MANY * len(distances):
            return step
    return usual


def steady_step(records: Records, step: int, interval: int) -> int:
    """`step`, unless it is short only because the times drift from day to day. Then it is the step within a day."""
    if step >= _FINEST_STEP:
        return step
    distances = _distances_within(records.cell * (records.day.max() + 1) + records.day, records.seconds)
    return min(int(np.bincount(distances).argmax()), interval) if len(distances) else step


def _distances(records: Records) -> IntArray:
    """The distances between each cell's times of day, or between those of all cells if no cell has two."""
    distances = _distances_within(records.cell, records.seconds)
    if len(distances):
        return distances
    return _distances_within(np.zeros_like(records.cell), records.seconds)


def _distances_within(group: IntArray, seconds: IntArray) -> IntArray:
    group, seconds = np.divmod(np.unique(group * DAY + seconds), DAY)
    return np.diff(seconds)[np.diff(group) == 0]


def schedule_of(records: Records, days: IntArray, step: int) -> Schedule:
    """Every `step` of these `days` is due, except before the export begins and after it ends.

    If the first row is at 14:00, either the export begins there, or that morning had no traffic. It is taken to begin
    there if most of the morning's times have a row on every other day. The same goes for the last row.
    """
    offset = int(np.bincount(records.seconds % step).argmax())
    seconds = np.arange(offset, DAY, step)
    steps = len(seconds)

    # Number the steps through all days. Only a few of those numbers may have a row, so no grid of them is built.
    all_days, day = np.unique(records.day, return_inverse=True)
    filled = np.unique(day * steps + np.minimum(records.seconds // step, steps - 1))
    first = filled[0] % steps
    last = filled[-1] % steps
    before = np.arange(steps) < first
    after = np.arange(steps) > last
    days_with_a_row = np.bincount(filled % steps, minlength=steps)
    is_never_absent = (days_with_a_row > 0) & (days_with_a_row == len(all_days) - before - after)

    begins_late = 2 * is_never_absent[before].sum() > before.sum()
    ends_early = 2 * is_never_absent[after].sum() > after.sum()
    if ends_early and last == 0 and first > 0 and not begins_late:
        # Each time marks the end of its step, so the days run from the first step to 24:00.
        before = np.arange(steps) == 0
        begins_late = True

    due = np.full(steps, len(days))
    partial_days = []
    if begins_late and days[0] == all_days[0]:
        due -= before
        partial_days.append(f"begins at {clock_text(seconds[before.sum()])} on its first day")
    if ends_early and days[-1] == all_days[-1]:
        due -= after
        partial_days.append(f"ends at {clock_text(seconds[last])} on its last day")
    if np.ptp(due) == 0 or (ends_early and last == 0 and first == 0):  # whole days, from some time to the same
        partial_days = []
    return Schedule(seconds, due, tuple(partial_days))
