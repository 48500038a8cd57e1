"""Reading and writing scenarios and families of them."""

from __future__ import annotations

import functools
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w
from pydantic import ValidationError

from scpf_env.scenario.family import Family, describes_family
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import HEXAGONAL_ONLY
from scpf_env.support.arrays import suggest
from scpf_env.support.settings import describe
from scpf_env.support.text import MAX_TEXT_BYTES, read_text
from scpf_env.support.writing import replacing

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str] | Mapping[str, Any]
FamilyLike: TypeAlias = Family | str | os.PathLike[str] | Mapping[str, Any]

_BUILTIN = Path(__file__).with_name("builtin")
_FAMILIES = _BUILTIN / "families"


def list_scenarios() -> list[str]:
    """Return the names of the built-in scenarios.

    Examples:
        >>> import scpf_env
        >>> "paper-game" in scpf_env.list_scenarios()
        True
    """
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def list_families() -> list[str]:
    """The names of the built-in families."""
    return sorted(path.stem for path in _FAMILIES.glob("*.toml"))


def load_scenario(source: ScenarioLike = "paper-game") -> Scenario:
    """Return the scenario that `source` describes: a built-in name, a TOML or JSON file, a dict or a run folder.

    Any data files that the scenario names are read now. Their paths are relative to the scenario file's folder, or to
    the working folder if `source` is a dict.

    Raises:
        ValueError: if the source cannot be read or is not valid. The message names the field and the fix.

    Examples:
        >>> import scpf_env
        >>> scpf_env.load_scenario("paper-game").num_sectors
        57
        >>> slice_ = {"share": 0.5, "normalized_btd_target": 10, "arrival_rate": 1}
        >>> scpf_env.load_scenario({"network": {"kind": "cellular", "rings": 1}, "slices": [slice_] * 2}).num_sectors
        21
    """
    loaded = load_scenario_or_family(source)
    if isinstance(loaded, Family):
        raise ValueError(
            f"{loaded.name!r} is a family of scenarios, and this needs one scenario; "
            "draw one with `scpf init FILE --from FAMILY --draw SEED`, or with scpf_env.sample_scenario(family, seed)"
        )
    return loaded


def load_family(source: FamilyLike = "cities", *, training: bool | None = None) -> Family:
    """Return the family that `source` describes: a built-in name, a TOML or JSON file, a dict or a run folder.

    A family is a distribution over scenarios. You write it like a scenario, with ranges in place of some values. A
    range may stand at any depth:

    | Range | Draws |
    |---|---|
    | `{ uniform = [low, high] }` | A number, rounded to about four figures |
    | `{ log_uniform = [low, high] }` | The same, evenly in its logarithm |
    | `{ integer = [low, high] }` | A whole number, ends included |
    | `{ choice = [a, b, ...] }` | One of the options, which may be tables and may hold ranges |
    | `{ use = "name" }` | The entry of `[family.parts]`, drawn anew for each use. Other keys beside `use` change it |

    Ranges with the same `tie = "name"` get the same random number, so they rise and fall together. If any share is
    drawn, all the shares are treated as weights and scaled to sum to 1. Some things must be the same in all draws: the
    numbers of slices and sectors, the kind of network, `ticks_per_step`, and whether some slice has a `min_rate`.

    A slice may have `events` in place of `periods`, with `period_duration` at the top level. An event is a table with
    an `arrival_factor`, a cellular `mobility` or both. It happens with the probability `chance` (by default 1), starts
    in a uniformly drawn period, and lasts `length` periods (by default 1). A draw in which no event happens has no
    periods.

    | Option in `[family]` | Default | Meaning |
    |---|---|---|
    | `parts` | none | Named values and tables that `use` refers to |
    | `periods_per_day` | 4 | The number of periods in a draw that has an event, from 2 to 48. It may be a range |
    | `separate_maps` | true | A `map_seed` k below 10⁶ becomes 10⁶ + k for training and 2 × 10⁶ + k for tests |
    | `training` | true | Whether environments get training draws or test draws |
    | `folder` | the file's | The folder that the paths of data files are relative to |

    Movement that has no `map_seed`, such as a trace, is the same in training and in tests.

    An agent is not told which scenario was drawn, but its observation gives its share and its target. The way in which
    the observation is scaled reveals a little more. `users` averages 1 under the draw's default admission, `arrivals`
    is relative to the day's mean, and `time_of_day` is constant in a draw with no event.

    Args:
        source: what to load. Loading checks many draws, so load a family once if you will draw from it often.
        training: if it is given, it overrides the option of that name in `[family]`.

    Raises:
        ValueError: if the source cannot be read, or if a value at the end of some range gives an invalid scenario.

    Examples:
        >>> import scpf_env
        >>> fields = scpf_env.load_scenario("tiny").model_dump()
        >>> fields["slices"][0]["arrival_rate"] = {"uniform": [0.1, 0.5]}
        >>> family = scpf_env.load_family(fields)
        >>> 0.1 <= family.draw(0).slices[0].arrival_rate <= 0.5
        True
    """
    loaded = load_scenario_or_family(source)
    if not isinstance(loaded, Family):
        raise ValueError(
            f"{loaded.name or 'this'!r} is one scenario, and a family is needed; use {' or '.join(list_families())}, "
            "or put a range such as { uniform = [1, 2] } in place of a value"
        )
    if training is None:
        return loaded
    return loaded.on_side(training=training)


def sample_scenario(family: FamilyLike, seed: int, *, training: bool = False) -> Scenario:
    """Draw an ordinary scenario from a family. The same seed always gives the same scenario.

    The draw comes from the family's test side, unless `training` is set. Test and training draws share no random
    numbers, and no map of SLAW hot spots.

    Examples:
        >>> import scpf_env
        >>> scpf_env.sample_scenario("cities", seed=3).name
        'cities-test-3'
    """
    return load_family(family, training=training).draw(seed)


def load_scenario_or_family(source: ScenarioLike | FamilyLike) -> Scenario | Family:
    """What `load_scenario` or `load_family` would return, whichever applies."""
    if isinstance(source, Scenario | Family):
        return source
    if isinstance(source, Mapping):
        return _validate(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"scenario must be a built-in name, a file path or a dict, not {source!r:.60}")
    if source in list_families():
        return _builtin_family(source)

    path = _find_file(source)
    text = read_text(path)
    try:
        return _validate(_parse(text, path), path.resolve().parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _find_file(source: str | os.PathLike[str]) -> Path:
    """Return the file that a built-in scenario's name, a path or a run folder stands for."""
    if source in list_scenarios():
        return _BUILTIN / f"{source}.toml"
    path = Path(source).expanduser()
    if source and os.path.isdir(path):
        path /= "scenario.toml"
        if not os.path.isfile(path):
            raise ValueError(f"{str(source)!r} is a folder with no scenario.toml; give a scenario file or a run folder")
    if not os.path.isfile(path):
        if path.suffix or len(path.parts) > 1:
            raise ValueError(f"scenario file {str(path)!r} not found; check the path")
        raise ValueError(f"unknown scenario {str(source)!r}; {suggest(source, list_scenarios() + list_families())}")
    return path


@functools.cache
def _builtin_family(name: str) -> Family:
    return Family(tomllib.loads(read_text(_FAMILIES / f"{name}.toml")))


def save_scenario(scenario: ScenarioLike | FamilyLike, path: str | os.PathLike[str]) -> None:
    """Write a scenario or a family to a file. The suffix of `path` chooses between TOML and JSON.

    A scenario is written with its defaults filled in. Vectors, matrices and movement that were given from Python are
    written in full. Traces and tables of sites or traffic are not copied, but referred to by their paths. Such a path
    is relative if the data file is in or below the new file's folder, and absolute otherwise.

    Examples:
        >>> import scpf_env
        >>> scpf_env.save_scenario("tiny", "copy.toml")
        >>> scpf_env.load_scenario("copy.toml") == scpf_env.load_scenario("tiny")
        True
    """
    path = Path(path)
    writers: dict[str, Any] = {".toml": tomli_w.dumps, ".json": lambda data: json.dumps(data, indent=2) + "\n"}
    if path.suffix.lower() not in writers:
        raise ValueError(f"path must end in .toml or .json, not {path.name!r}")
    loaded = load_scenario_or_family(scenario)
    data = loaded.to_dict() if isinstance(loaded, Family) else _to_dict(loaded, path.parent.resolve())
    text = writers[path.suffix.lower()](data)
    if len(text) > MAX_TEXT_BYTES:
        raise ValueError(
            f"the scenario is over {MAX_TEXT_BYTES // 2**20} MiB and could not be loaded again; "
            "keep large movement in a trace file"
        )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _to_dict(scenario: Scenario, folder: Path) -> dict[str, Any]:
    data = scenario.model_dump(mode="json", exclude_none=True)
    if "sites" in data["network"]:
        data["network"] = {key: value for key, value in data["network"].items() if key not in HEXAGONAL_ONLY}
    _shorten_paths(data, folder)
    return data


def _shorten_paths(data: Any, folder: Path) -> None:
    """Make the paths of data files in or below `folder` relative to it, in place."""
    if isinstance(data, dict) and "file" in data and Path(data["file"]).is_relative_to(folder):
        name = Path(data["file"]).relative_to(folder).as_posix()
        data["file"] = f"./{name}" if name.startswith("~") else name
    parts = data.values() if isinstance(data, dict) else data
    for part in parts:
        if isinstance(part, dict | list):
            _shorten_paths(part, folder)


def _parse(text: str, path: Path) -> Any:
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_unique_keys)
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = "; write paths with / in place of \\" if re.search("escape|hex value", str(error)) else ""
        raise ValueError(f"not valid {'JSON' if is_json else 'TOML'}: {error}{hint}") from None


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice; keep one")
        table[key] = value
    return table


def _validate(data: Any, folder: Path = Path()) -> Scenario | Family:
    try:
        return Scenario.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        if not describes_family(data):
            raise ValueError(describe(error)) from None
    return Family(data, folder)
