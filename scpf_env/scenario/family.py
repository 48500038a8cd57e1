"""Families: scenarios with ranges in place of some values, from which ordinary scenarios are drawn."""

from __future__ import annotations

import copy
import json
import math
import os
import random
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from scpf_env.mobility.table import Mobility
from scpf_env.scenario.events import schedule
from scpf_env.scenario.model import FORMAT_VERSION, PER_SECTOR, Scenario
from scpf_env.scenario.networks import Network
from scpf_env.scenario.radio import McsTable, PathLossTable
from scpf_env.scenario.ranges import Range, extremes, fields_with_text, has_range, parse, resolve
from scpf_env.scenario.traffic import Traffic
from scpf_env.support.arrays import check_int
from scpf_env.support.settings import Count, Positive, Settings, describe

MAPS_PER_SIDE = 1_000_000  # map k is SLAW's seed k + this in a training draw, and k + twice this in a test draw
RANDOM_PROBES = 32
MAX_KNOWN_PARTS = 256  # validated parts that a family keeps; a continuous range would otherwise add them without end
_PARTS: dict[str, TypeAdapter[Any]] = {
    "network": TypeAdapter(Network),
    "mobility": TypeAdapter(Mobility),
    "traffic": TypeAdapter(Traffic),
}
_MEAN_USERS: TypeAdapter[float] = TypeAdapter(Positive)
_FILE_FIELDS = {"file", "sites", *PER_SECTOR, *McsTable.model_fields, *PathLossTable.model_fields}
_NEEDS_TABLES = re.compile(r"^network\.|\.mobility\.|\.mean_duration$|\.duration_cv$")

Flag = Annotated[bool, Field(strict=True)]


class Options(Settings):
    """The `[family]` table of a file; see `load_family`."""

    training: Flag = True
    separate_maps: Flag = True
    periods_per_day: Annotated[Count, Field(ge=2, le=48)] = 4
    folder: str = ""  # where the paths of data files start
    parts: dict[str, Any] = Field(default_factory=dict)


class _Header(BaseModel):
    family: Options


def describes_family(data: object) -> bool:
    """Return whether data has anything that only a family has: a `[family]` table, events or a range."""
    if not isinstance(data, Mapping):
        return False
    if "family" in data:
        return True
    slices = data.get("slices")
    if isinstance(slices, list | tuple) and any(isinstance(s, Mapping) and "events" in s for s in slices):
        return True
    return has_range(data)


class Family:
    """A distribution over scenarios. Get one from `load_family`.

    A family has two **sides**, which share no random numbers: one gives draws for training, and the other for tests.

    Attributes:
        name: a label. The names of the family's draws start with it.
        description: a sentence about the family, or None.
        training: whether `draw`, and therefore every environment, draws from the training side.
        num_slices: the number of slices, which is the same in every draw.
        num_sectors: the number of sectors, which is the same in every draw.
        ticks_per_step: the length of a step in seconds, which is the same in every draw.
        agents: the names of the slices, `slice_0`, `slice_1` and so on.
    """

    def __init__(self, data: Mapping[str, Any], folder: str | os.PathLike[str] = "") -> None:
        self._data = _plain(data)
        header = self._data.setdefault("family", {})
        if not isinstance(header, dict):
            raise ValueError(f"family: must be a table, not {header!r:.60}")

        # Of the options, only `periods_per_day` may be a range. So it goes into the template, and is checked per draw.
        options = _options({key: value for key, value in header.items() if key != "periods_per_day"})
        self._folder = Path(folder, options.folder).resolve()
        self._separate_maps = options.separate_maps
        self.training = options.training
        drawn = {"periods_per_day": header.get("periods_per_day", options.periods_per_day)}
        self._template = parse(self._data | {"family": drawn}, options.parts)
        self._known: dict[str, Any] = {}

        # A probe fixes the positions of some ranges. Together, these reach both ends of every range.
        probes = list(extremes(self._template))
        ranges = {range_ for probe in probes for range_ in probe}
        self._shares_are_weights = any(re.fullmatch(r"slices(\[\d+](\.share)?)?", range_.path) for range_ in ranges)

        # The scenario in the middle of all ranges gives the facts that every draw must share.
        first = self._probe({}, lambda: 0.5)
        self.name = first.name or "family"
        self.description = first.description
        self.num_slices = first.num_slices
        self.num_sectors = first.num_sectors
        self.agents = first.agents
        self.ticks_per_step = first.ticks_per_step
        self._fixed = _fixed_facts(first)
        # Build every probe now, so that a bad range fails on loading. Random ones find values that clash only together.
        elsewhere = random.Random(0).random
        for probe in [*probes, *_tied_probes(probes, ranges), *[{}] * RANDOM_PROBES]:
            self._check_fixed(self._probe(probe, elsewhere))
        if first.network.kind == "cellular":
            _warn_of_endless_tables(ranges)

    def draw(self, seed: int) -> Scenario:
        """Return the scenario that a seed draws from this family's side."""
        side = "training" if self.training else "test"
        label = f"{side}-{check_int(seed, 'seed', 0)}"
        uniform = random.Random(label).random  # Python promises this stream for ever, and NumPy does not
        ties: dict[str, float] = {}

        def position(range_: Range) -> float:
            if range_.tie is None:
                return uniform()
            return ties.setdefault(range_.tie, uniform())

        try:
            scenario = self._build(position, uniform, f"{self.name}-{label}")
            self._check_fixed(scenario)
        except ValueError as error:
            raise ValueError(f"the draw {self.name}-{label} is not valid: {error}") from None
        return scenario

    def on_side(self, *, training: bool) -> Family:
        """Return the same family, set to draw from its training side or from its test side."""
        if not isinstance(training, bool | np.bool_):
            raise ValueError(f"training must be True or False, not {training!r:.60}")
        other = copy.copy(self)
        other.training = bool(training)
        return other

    def to_dict(self) -> dict[str, Any]:
        """Return a dict that `load_family` takes. If it names data files, it includes the folder that they are in."""
        data = copy.deepcopy(self._data)
        data["family"]["training"] = self.training
        if _FILE_FIELDS & set(fields_with_text(self._template)):
            data["family"]["folder"] = str(self._folder)
        return {"format_version": FORMAT_VERSION} | data

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.name, self.training))

    def __repr__(self) -> str:
        return f"Family({self.name!r}, training={self.training})"

    def _probe(self, positions: dict[Range, float], elsewhere: Callable[[], float]) -> Scenario:
        """The scenario with some ranges at given positions, as far as ties allow, and with every event happening."""
        ties = {range_.tie: position for range_, position in positions.items()}

        def position(range_: Range) -> float:
            if range_.tie is None:
                return positions.get(range_, elsewhere())
            return ties.setdefault(range_.tie, elsewhere())

        return self._build(position, lambda: 0.0, None)

    def _build(self, position: Callable[[Range], float], uniform: Callable[[], float], name: str | None) -> Scenario:
        """Make a scenario. `position` places each range, and `uniform` gives the random numbers of the events."""
        data = resolve(self._template, position)
        options = _options(data.pop("family"))

        # Data of the wrong form is passed on as it is, so that the scenario's own validation reports it.
        slices = data.get("slices")
        if isinstance(slices, list) and all(isinstance(slice_, dict) for slice_ in slices):
            schedule(data, options.periods_per_day, uniform)
            if self._shares_are_weights:
                _normalize_shares(slices)
            for v, slice_ in enumerate(slices):
                self._validate_parts(slice_, v)
        if "network" in data:
            data["network"] = self._validated("network", data["network"])

        if name:
            data["name"] = name
        try:
            return Scenario.model_validate(data, context={"folder": self._folder})
        except ValidationError as error:
            raise ValueError(describe(error)) from None

    def _validate_parts(self, slice_: dict[str, Any], v: int) -> None:
        """Replace the tables of a slice's traffic and mobility by validated settings, in place."""
        if isinstance(slice_.get("traffic"), dict):
            slice_["traffic"] = self._validated_traffic(slice_["traffic"])

        owners = [slice_]  # the tables that may have a mobility
        if isinstance(slice_.get("periods"), list):
            owners += slice_["periods"]
        for owner in owners:
            if isinstance(owner, dict) and isinstance(owner.get("mobility"), dict):
                owner["mobility"] = self._validated("mobility", self._own_map(owner["mobility"], v))

    def _own_map(self, mobility: dict[str, Any], v: int) -> dict[str, Any]:
        """Return a mobility whose SLAW map, if it has one, belongs to this side of the family alone."""
        number = mobility.get("map_seed", 0)
        if not self._separate_maps or mobility.get("model") != "slaw" or type(number) is not int:
            return mobility
        if not 0 <= number < MAPS_PER_SIDE:
            raise ValueError(f"slices[{v}]: in a family, map_seed must be from 0 to {MAPS_PER_SIDE - 1}, not {number}")
        return mobility | {"map_seed": number + MAPS_PER_SIDE * (1 if self.training else 2)}

    def _validated(self, kind: str, table: Any) -> Any:
        """A part of a scenario, so that its files are read once. A bad one is left for the scenario to report."""
        key = f"{kind} {table}"
        part = self._known.get(key)
        if part is not None:
            return part

        if len(self._known) >= MAX_KNOWN_PARTS:
            self._known.clear()
        try:
            part = _PARTS[kind].validate_python(table, context={"folder": self._folder})
        except ValidationError:
            return table
        self._known[key] = part
        return part

    def _validated_traffic(self, table: dict[str, Any]) -> Any:
        """A table of traffic, whose file is read once for all values of `mean_users`."""
        try:
            mean_users = _MEAN_USERS.validate_python(table.get("mean_users"))
        except ValidationError:
            return table
        traffic = self._validated("traffic", table | {"mean_users": 1})
        if not isinstance(traffic, Traffic):
            return table
        return traffic.model_copy(update={"mean_users": mean_users})

    def _check_fixed(self, scenario: Scenario) -> None:
        for (what, first), (_, now) in zip(self._fixed, _fixed_facts(scenario), strict=True):
            if now != first:
                raise ValueError(f"{what} must be the same in all draws of a family, but can be {first} or {now}")


def _tied_probes(probes: list[dict[Range, float]], ranges: set[Range]) -> list[dict[Range, float]]:
    """Return a probe for each tie and each position that some probe gives it, with all the tie's ranges there."""
    positions = set()
    for probe in probes:
        positions |= {(at, range_.tie) for range_, at in probe.items() if range_.tie}
    return [{range_: at for range_ in ranges if range_.tie == tie} for at, tie in sorted(positions)]


def _plain(data: Mapping[str, Any]) -> dict[str, Any]:
    """A copy that holds only what a file could."""

    def convert(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if isinstance(value, BaseModel):
            return value.model_dump(mode="json", exclude_none=True)
        if isinstance(value, Mapping):
            return dict(value)
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        raise ValueError(f"a family holds only numbers, text, lists and tables, not {value!r:.60}")

    def without_none(table: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if value is not None}

    return json.loads(json.dumps(data, default=convert), object_hook=without_none)


def _options(table: dict[str, Any]) -> Options:
    try:
        return _Header.model_validate({"family": table}).family
    except ValidationError as error:
        raise ValueError(describe(error)) from None


def _fixed_facts(scenario: Scenario) -> list[tuple[str, object]]:
    """What the shapes of observations, actions and infos depend on."""
    return [
        ("network.kind", scenario.network.kind),
        ("the number of slices", scenario.num_slices),
        ("the number of sectors", scenario.num_sectors),
        ("ticks_per_step", scenario.ticks_per_step),
        ("whether some slice has a min_rate", any(slice_.min_rate for slice_ in scenario.slices)),
    ]


def _normalize_shares(slices: list[dict[str, Any]]) -> None:
    weights = [slice_.get("share", 0) for slice_ in slices]
    for v, weight in enumerate(weights):
        if type(weight) not in (int, float) or not 0 < weight < float("inf"):
            raise ValueError(f"slices[{v}].share: must be a positive weight, not {slices[v].get('share')!r:.60}")
    for slice_, weight in zip(slices, weights, strict=True):
        slice_["share"] = float(f"{weight / math.fsum(weights):.7g}")


def _warn_of_endless_tables(ranges: set[Range]) -> None:
    """Warn of continuous ranges over settings for which every value needs its own channel table or load model."""
    endless = (range_ for range_ in ranges if range_.kind.endswith("uniform") and _NEEDS_TABLES.search(range_.path))
    paths = sorted({range_.path for range_ in endless})
    if paths:
        message = "every new value takes about a second to prepare; for quick resets, use a choice among a few"
        warnings.warn(f"{', '.join(paths)}: {message}", stacklevel=2)
