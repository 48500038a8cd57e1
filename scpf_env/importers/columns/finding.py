"""Find a table's columns by their usual names, or where the scenario says they are."""

from collections.abc import Callable, Collection

from scpf_env.importers.columns.names import is_named, unit_within
from scpf_env.importers.files.errors import NotData
from scpf_env.importers.files.headers import name_and_unit
from scpf_env.importers.files.table import Table
from scpf_env.importers.files.values import clean

ColumnSetting = str | int | tuple[str | int, ...] | None


def column_choices(table: Table) -> str:
    """The end of a message that asks for a column."""
    if table.header is None:
        return f"it has no header, so give a number from 1 to {table.width}"
    return "its columns are " + ", ".join(table.label(c) for c in range(min(table.width, 20)))


def columns_named(table: Table, role: str | None, loosely: bool = False) -> list[int]:
    return [c for c, header in enumerate(table.header or []) if is_named(header, role, loosely)]


def single_column(table: Table, role: str, found: list[int]) -> int | None:
    """The one column that was found for a role, or None. If there are several, the user is asked."""
    if len(found) > 1:
        options = " or ".join(table.label(c) for c in found)
        raise NotData(f"{table.path}: the {role} could be in column {options}; set columns.{role} to one of them")
    return found[0] if found else None


def given_column(table: Table, setting: str, column: str | int) -> int:
    """The index of the column that `setting` names or numbers."""
    if isinstance(column, int):
        found = [column - 1] if column <= table.width else []
    else:
        header = table.header or []
        found = [c for c, name in enumerate(header) if name == clean(column)]
        found = found or [c for c, name in enumerate(header) if name_and_unit(name) == name_and_unit(column)]
        found = found or [c for c, name in enumerate(header) if name_and_unit(name)[0] == name_and_unit(column)[0]]
    if len(found) > 1:
        raise ValueError(f"{table.path} has several columns {column!r}; set {setting} to a number, counted from 1")
    if not found:
        raise NotData(f"{table.path} has no column {column!r} for {setting}; {column_choices(table)}")
    return found[0]


def find(table: Table, role: str, setting: ColumnSetting, loosely: bool = False) -> int | None:
    """The column for `role`: the first one set, or the only one with a usual name or, if `loosely`, with a like one."""
    if isinstance(setting, tuple):
        setting = setting[0]
    if setting is not None:
        return given_column(table, f"columns.{role}", setting) if setting else None
    return single_column(
        table, role, columns_named(table, role) or (columns_named(table, role, loosely) if loosely else [])
    )


def columns_with(table: Table, test: Callable[[str], object]) -> list[int]:
    """The columns in which most values pass the test."""
    return [c for c, cells in enumerate(table.samples) if 2 * sum(map(bool, map(test, cells))) > len(cells)]


def describe_roles(table: Table, roles: dict[str, int]) -> str:
    """The columns in words, once it is sure that none has two roles."""
    for role, column in roles.items():
        other = next(name for name, c in roles.items() if c == column)
        if other != role:
            raise ValueError(
                f"{table.path}: column {table.label(column)} would be both the {other} and the {role}; "
                f"set columns.{other} and columns.{role}"
            )
    start = f", from line {table.first_line}" if table.header is None and table.first_line > 1 else ""
    return "columns: " + ", ".join(f"{role} = {table.label(column)}" for role, column in roles.items()) + start


def column_unit(table: Table, column: int, role: str, units: Collection[str]) -> str | None:
    """The column's unit, however the header gives it."""
    given = table.units[column]
    if given in units or not table.header:
        return given
    return unit_within(table.header[column], role, units) or given
