"""`--set FIELD=VALUE`: change a scenario's fields from the command line."""

from __future__ import annotations

import contextlib
import datetime
import re
import shlex
import tomllib
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from scpf_env import Scenario
from scpf_env.scenario import Family, FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.support import Settings

EXAMPLE = "slices.1.normalized_btd_target=6"
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="FIELD=VALUE",
        help=f"Change a field of the scenario, as in {EXAMPLE}. Write slices.all for every slice. Repeat for more.",
    ),
]

# A slice has one field of each set.
_ALTERNATIVES = ({"btd_target", "normalized_btd_target", "max_outage"}, {"arrival_rate", "population", "traffic"})
_CHOOSERS = ("kind", "model")  # fields that say what sort of table they are in


def open_scenario(source: ScenarioLike, changes: Sequence[str] | None = None) -> Scenario:
    """Load a scenario and make the changes in order. It is checked after the last, so that shares can move together."""
    opened = open_scenario_or_family(source, changes)
    if isinstance(opened, Family):
        raise ValueError(
            f"{source} is a family of many scenarios, and this command needs one scenario; "
            f"draw one with `scpf init drawn.toml --from {shlex.quote(str(source))} --draw 0`"
        )
    return opened


def open_scenario_or_family(
    source: ScenarioLike | FamilyLike, changes: Sequence[str] | None = None
) -> Scenario | Family:
    """The same for a command that takes a family too. Its fields are those of its file, and a value may be a range."""
    loaded = load_scenario_or_family(source)
    if not changes:
        return loaded
    data: Any = loaded.to_dict() if isinstance(loaded, Family) else loaded
    for change in changes:
        try:
            data = _put(data, *_parse(change))
        except ValueError as error:
            raise ValueError(f"--set {change:.80}: {error}") from None
    try:
        return load_scenario_or_family(data)
    except ValueError as error:
        raise ValueError(f"after --set, {error}") from None


def _parse(change: str) -> tuple[list[str], Any]:
    field, _, text = (part.strip() for part in change.partition("="))
    keys = re.sub(r"\[([^]]*)]", r".\1", field).split(".")  # errors name fields as slices[1].share
    if not (text and all(keys)):
        raise ValueError(f"write FIELD=VALUE, as in {EXAMPLE}")
    return keys, _value(text)


def _value(text: str) -> Any:
    """A TOML value. Anything else is a string, unless it sets out to be a list, a table or a quoted string."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if text[0] in "[{\"'":
            raise ValueError('the value is not valid TOML; write [1, 2], "text" or {model = "slaw"}') from None
        with contextlib.suppress(ValueError):
            return float(text)  # TOML refuses .5 and 5.
        return text
    if isinstance(value, datetime.date | datetime.time):
        return text  # no field is a date, but a name may look like one
    return value


def _put(node: Any, keys: list[str], value: Any, name: str = "") -> Any:
    """A copy of `node`, the field called `name`, with `value` at `keys`. What is not on that path is left as it is."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(node, list | tuple):
        chosen = _indices(key, len(node), name)
        entries = list(node)
        for index in chosen:
            entries[index] = _put(entries[index], rest, value, f"{name}.{index}")
        return entries

    # Of a settings object, keep only the fields that were given, so that defaults can follow the change.
    fields = dict(node) if isinstance(node, Settings | dict) else {}
    if isinstance(node, Settings):
        table = {field: entry for field, entry in fields.items() if field in (*node.model_fields_set, *_CHOOSERS)}
    elif node is None or isinstance(node, dict):
        table = dict(fields)
    else:
        raise ValueError(f"{name} is the single value {node!r:.40}, so it has no {key!r}; set {name} as a whole")

    # Setting one of several alternatives removes the others.
    for alternatives in _ALTERNATIVES:
        if key in alternatives:
            table = {field: entry for field, entry in table.items() if field not in alternatives}
    return table | {key: _put(fields.get(key), rest, value, f"{name}.{key}".lstrip("."))}


def _indices(key: str, length: int, name: str) -> Sequence[int]:
    if not length:
        raise ValueError(f"{name} is empty; set it as a whole, to a list")
    if key in ("all", "*"):
        return range(length)
    if key not in map(str, range(length)):
        raise ValueError(f"{name} is a list; follow it with a number from 0 to {length - 1}, or all, not {key!r}")
    return [int(key)]
