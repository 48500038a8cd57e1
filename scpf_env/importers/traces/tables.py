"""Read a trace from a table with a row for each time and user."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from scpf_env.importers.columns.degrees import join_degrees
from scpf_env.importers.columns.elapsed_times import numeric_seconds, written_seconds
from scpf_env.importers.columns.finding import column_unit, describe_roles
from scpf_env.importers.columns.names import SECONDS
from scpf_env.importers.columns.numbers import to_numbers
from scpf_env.importers.columns.positions import position_cells, table_positions
from scpf_env.importers.files.table import Cells, Table
from scpf_env.importers.files.values import clean, is_number
from scpf_env.importers.settings import TraceMobility
from scpf_env.importers.traces.columns import trace_columns
from scpf_env.importers.traces.rows import Rows
from scpf_env.support.arrays import FloatArray

_MIDNIGHT = " 00:00:00"  # which a workbook adds to a date


def _is_one_track(user: NDArray[np.int64], time: FloatArray, place: NDArray[np.complex128]) -> bool:
    """Whether movement goes on unbroken where the supposed user changes, as it does where a flag or a state does."""
    by_user = np.lexsort((time, user))
    by_time = np.argsort(time, kind="stable")
    own = (np.diff(user[by_user]) == 0) & (np.diff(time[by_user]) > 0)
    change = np.diff(user[by_time]) != 0
    if not (own.any() and change.any()):
        return False

    # A change is unbroken if it comes after a usual pause, and no further away than a fast user could have gone.
    pause = np.diff(time[by_user])[own]
    step = np.diff(time[by_time])[change]
    reach = 1.5 * np.quantile(np.nan_to_num(np.abs(np.diff(place[by_user]))[own] / pause), 0.95) * step
    unbroken = (step > 0) & (step <= 3 * np.median(pause)) & (np.abs(np.diff(place[by_time]))[change] <= reach)
    return bool(unbroken.mean() > 0.5)


def _join_columns(cells: dict[str, Cells]) -> None:
    """Put dates with their clock times, and the persons of SUMO's CSV in the columns of its vehicles."""
    if "date" in cells:
        pairs = zip(map(clean, cells["date"].texts()), map(clean, cells["time"].texts()), strict=True)
        joined = [f"{date.removesuffix(_MIDNIGHT)} {clock}" if date and clock else "" for date, clock in pairs]
        cells["time"] = replace(cells["time"], values=np.array(joined, object))
    if "person" in cells:
        walking = (cells["person"].labels()[0] >= 0) & (cells["user"].labels()[0] < 0)
        for role, other, prefix in (("user", "person", "person "), ("x", "person's x", ""), ("y", "person's y", "")):
            values = np.where(walking, prefix + cells[other].texts(), cells[role].texts())
            cells[role] = replace(cells[role], values=values)


def read_table(table: Table, settings: TraceMobility, alone: bool) -> Rows:
    """A table with a row per time and user."""
    path = table.path
    roles = trace_columns(table, settings.columns, alone)
    remarks = [describe_roles(table, roles)]
    times = table.samples[roles["time"]]

    # Times are either counted, as numbers, or written as dates and clock times.
    counted = not settings.time_format and "date" not in roles and 2 * sum(map(is_number, times)) >= len(times)
    numeric = []
    if "person" not in roles:  # otherwise columns must first be joined, as text
        numeric = ["x", "y", "longitude", "latitude"]
        if counted:
            numeric.append("time")
    cells = table.read(roles, numeric, settings.decimal)
    _join_columns(cells)
    join_degrees(table, roles, cells, settings)

    if counted:
        x, y, numbers = to_numbers([*position_cells(cells), cells["time"]], settings.decimal, table.separator)
        unit = settings.time_unit or column_unit(table, roles["time"], "time", SECONDS)
        if unit not in (*SECONDS, None, "utc"):
            raise ValueError(f"{path}: column {cells['time'].column} has no known unit of time; set time_unit")
        time = numeric_seconds(numbers, unit if unit in SECONDS else None, path, remarks)
    else:
        x, y = to_numbers(position_cells(cells), settings.decimal, table.separator)
        time = written_seconds(cells["time"], settings)

    # Refuse a column of users that cannot be one.
    user = np.zeros(len(time), np.int64)
    if "user" in roles:
        user = cells["user"].labels()[0]
    flag = not table.header and settings.columns.user is None and user.any() and _is_one_track(user, time, x + 1j * y)
    if flag or user.max() == len(time) - 1 > 0:
        sign = "changes along one unbroken track, as a flag does" if flag else "differs in every row"
        raise ValueError(
            f"{path}: column {cells['user'].column} {sign}, so it is not taken for the user; "
            "set columns.user, to false if the file follows a single user"
        )
    return Rows(user, time, *table_positions(table, roles, x, y, settings), "user" in roles, tuple(remarks))
