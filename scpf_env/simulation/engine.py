"""What the kernels need to simulate one scenario, built once and shared by all its simulators."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any, cast

import numpy as np

from scpf_env.kernels import cellular, queueing, tracks
from scpf_env.kernels.draws import LAWS, log_sigma
from scpf_env.kernels.game import SLICE, Parameters
from scpf_env.model.loads import LoadModel, models_of, single_probabilities
from scpf_env.model.sharing import sharing_rule
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.model import Queues, Scenario
from scpf_env.scenario.slices import CellularSlice, QueueingSlice
from scpf_env.support.arrays import Array, FloatArray, frozen, ratio

MAX_PRICE = 100.0


def default_prices(model: LoadModel) -> FloatArray:
    """d̃/(d̃ − 1), the target's multiplier in the saturated regime; under static slicing s·d̃ stands for d̃.

    If a lone user would break the target (d̃ < 1), the absolute value is the price at which nobody is worth admitting.
    """
    target = model.normalized_btd_target * (1 if sharing_rule(model.sharing).lends_idle_share else model.shares)
    return target / np.maximum(np.abs(target - 1), target / MAX_PRICE)


class Engine(ABC):
    kernels: ModuleType  # with USER, new_scratch, populate, step, list_users and recover_origins
    tables: Any
    arrival_rates: FloatArray  # (periods, V, B), offered users/s

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        day, *periods = models_of(scenario)
        self.models = periods or [day]
        distinct = list(dict.fromkeys(self.models))
        kind = [distinct.index(model) for model in self.models]
        probability = single_probabilities(distinct)[kind]
        self.default_admission = frozen(np.repeat(probability[..., None], day.shape[1], axis=2))
        offered_by_period = np.array([model.load_matrix.sum(axis=(1, 2)) for model in distinct])[kind]
        carried, offered = probability * offered_by_period, offered_by_period.max(axis=0)
        mean_rate = self.arrival_rates.sum(axis=2).mean(axis=0)

        self._slices = slices = np.zeros(scenario.num_slices, SLICE)
        slices["share"], slices["btd_target"], slices["price"] = day.shares, day.btd_target, default_prices(day)
        slices["load_scale"] = np.maximum(carried.mean(axis=0), 1)
        slices["arrival_scale"] = np.where(mean_rate > 0, mean_rate, 1)
        slices["reciprocal_capacity"] = day.reciprocal_capacity
        slices["min_rate"] = [slice_.min_rate or 0 for slice_ in scenario.slices]
        # Whatever the policy, users are at most Poisson with the offered mean, which passes this with odds below 1e-30.
        slices["capacity"] = offered + 12 * np.sqrt(offered) + 40
        slices["first_user"] = np.cumsum(slices["capacity"]) - slices["capacity"]
        self.capacity = int(slices["capacity"].sum())

    def game(self, prices: FloatArray | None = None) -> Parameters:
        scenario, slices = self.scenario, self._slices.copy()
        if prices is not None:
            slices["price"] = prices
        return Parameters(
            frozen(slices), sharing_rule(scenario.sharing).code, scenario.period_duration or 1, scenario.num_periods
        )

    @abstractmethod
    def steady_state(self, admission: FloatArray) -> Any:
        """What `populate` needs to draw the steady state of an admission, (periods, V, B)."""

    @abstractmethod
    def describe(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, FloatArray | None]:
        """The sector, 1/c and position (if there is a map) that stored users had at the last tick."""

    def renumber(self, users: Array, *, portable: bool) -> None:  # noqa: B027
        """Make stored users independent of this process, or undo that."""


class QueueingEngine(Engine):
    kernels = queueing

    def __init__(self, scenario: Scenario) -> None:
        slices, sectors = cast(tuple[QueueingSlice, ...], scenario.slices), scenario.num_sectors
        arrivals, sojourn, delta, routing = map(np.array, zip(*(Queues.of(s, sectors) for s in slices), strict=True))
        self.arrival_rates, rates = arrivals[None], arrivals.sum(axis=1)
        routes = np.full((len(slices), sectors + 1, sectors + 1), np.inf)
        routes[:, :-1, :-1] = routing.cumsum(axis=2)
        # An arrival always lands somewhere: the last sector that has arrivals takes what rounding leaves.
        entry = ratio(arrivals.cumsum(axis=1), arrivals.cumsum(axis=1)[:, -1:])
        routes[:, -1, :-1] = np.where(entry == entry[:, -1:], np.inf, entry)
        edges = np.arange(sectors + 1) / (sectors + 1)
        guide = np.array([[np.searchsorted(row, edges) for row in matrix] for matrix in routes], np.int16)
        laws = [(r, LAWS.index(s.sojourn_law), log_sigma(s.sojourn_cv)) for r, s in zip(rates, slices, strict=True)]
        self.tables = queueing.Tables(*map(frozen, (np.array(laws, queueing.TRAFFIC), routes, guide, sojourn, delta)))
        super().__init__(scenario)

    def steady_state(self, admission: FloatArray) -> tuple[FloatArray, FloatArray]:
        model = self.models[0]
        by_origin = np.maximum(model.load_matrix, 0) * admission[0, :, None].clip(0, 1)
        return model.loads(admission[0]), np.ascontiguousarray(by_origin.cumsum(axis=2))

    def describe(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, None]:
        return users["sector"].astype(np.int64), self.tables.reciprocal_capacity[slice_index, users["sector"]], None


class CellularEngine(Engine):
    kernels = cellular

    def __init__(self, scenario: Scenario) -> None:
        self.terrain = terrain = terrain_of(scenario)
        traffic = np.zeros((scenario.num_slices, scenario.num_periods), cellular.TRAFFIC)
        self.arrival_rates = np.zeros((*traffic.T.shape, scenario.num_sectors))
        for v, slice_ in enumerate(cast(tuple[CellularSlice, ...], scenario.slices)):
            call = (slice_.mean_duration, log_sigma(slice_.duration_cv), LAWS.index(slice_.duration_law))
            places: dict[int, FloatArray] = {}  # where each track's users arrive
            for period in range(traffic.shape[1]):
                rate, track = slice_.rate_in(period), terrain.mobilities.index(slice_.mobility_in(period))
                if track not in places:
                    places[track] = terrain.occupancy(slice_, period)[0].sum(axis=0)
                traffic[v, period] = (rate, *call, track, slice_.population or 0)
                self.arrival_rates[period, v] = rate * places[track]
        self.tables = cellular.Tables(terrain.ground, frozen(traffic))
        super().__init__(scenario)

    def steady_state(self, admission: FloatArray) -> FloatArray:
        return admission.copy()

    def describe(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, FloatArray]:
        grid = self.terrain.grid
        x, y = ((users[axis] - users[f"v{axis}"]) / 2**tracks.FRACTION for axis in "xy")
        position = np.column_stack([grid.left + x * grid.spacing, grid.bottom + y % grid.rows * grid.spacing])
        sector, level = np.divmod(self.terrain.ground.outcomes[users["entry"]].astype(np.int64), 1 << tracks.LEVEL_BITS)
        return sector, self.terrain.ground.reciprocal_rates[level], position

    def renumber(self, users: Array, *, portable: bool) -> None:
        terrain, grid = self.terrain, self.terrain.grid
        old, new = (terrain.numbering, terrain.portable_numbering)[:: 1 if portable else -1]
        table = grid.rows * grid.columns * tracks.OUTCOMES_PER_CELL
        tables_up = _shifts(users["entry"] // table, old.tables, new.tables)
        users["next_leg"] = users["next_leg"] + _shifts(users["next_leg"], old.first_legs, new.first_legs)
        users["entry"] = users["entry"] + tables_up * table
        users["y"] += tables_up * grid.rows << tracks.FRACTION


def _shifts(indices: Array, old: Array, new: Array) -> Array:
    """How far each index moves when the blocks that start at `old` come to start at `new`."""
    order = np.argsort(old)
    return (new - old)[order][np.searchsorted(old[order], indices, side="right") - 1]


@functools.lru_cache(maxsize=8)
def engine_of(scenario: Scenario) -> Engine:
    return CellularEngine(scenario) if scenario.network.kind == "cellular" else QueueingEngine(scenario)
