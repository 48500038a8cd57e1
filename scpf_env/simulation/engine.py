"""What the kernels need to simulate one scenario, built once and shared by all its simulators."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any, cast

import numpy as np

from scpf_env.kernels import cellular, queueing, tracks
from scpf_env.kernels.draws import LAWS, log_sigma
from scpf_env.kernels.game import SLICE, Parameters, State, Tally
from scpf_env.model.loads import LoadModel, models_of, single_probabilities
from scpf_env.model.sharing import sharing_rule
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.queues import Queues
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
    kernels: ModuleType  # with USER, new_scratch, step, list_users and recover_origins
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
        carried, offered = probability * offered_by_period, self.highest_load(offered_by_period)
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

    def highest_load(self, offered: FloatArray) -> FloatArray:
        """(V,): a bound on the mean users at any instant, given each period's offered load, (periods, V)."""
        return offered.max(axis=0)

    def game(self, prices: FloatArray | None = None) -> Parameters:
        scenario, slices = self.scenario, self._slices.copy()
        if prices is not None:
            slices["price"] = prices
        return Parameters(
            frozen(slices), sharing_rule(scenario.sharing).code, scenario.period_duration or 1, scenario.num_periods
        )

    @abstractmethod
    def populate(self, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range) -> None:
        """Draw the users of some environments from the steady state of an admission, (periods, V, B)."""

    @abstractmethod
    def describe(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, FloatArray | None]:
        """The sector, 1/c and position (if there is a map) that stored users had at the last tick."""

    def renumber(self, users: Array, *, portable: bool) -> None:  # noqa: B027
        """Make stored users independent of this process, or undo that."""


class QueueingEngine(Engine):
    kernels = queueing

    def __init__(self, scenario: Scenario) -> None:
        slices = cast(tuple[QueueingSlice, ...], scenario.slices)
        queues = [Queues.of(slice_, scenario.num_sectors) for slice_ in slices]
        rates = np.array([own.rates_over(scenario.num_periods) for own in queues])  # (V, periods, B)
        self.arrival_rates = rates.swapaxes(0, 1)

        traffic = np.zeros(rates.shape[:2], queueing.TRAFFIC)
        traffic["arrival_rate"] = rates.sum(axis=2)
        for v, slice_ in enumerate(slices):
            traffic["law"][v] = LAWS.index(slice_.sojourn_law)
            traffic["sigma"][v] = log_sigma(slice_.sojourn_cv)
        routes = _routes(np.array([own.routing for own in queues]), rates)
        self.tables = queueing.Tables(
            traffic=frozen(traffic),
            routes=frozen(routes),
            guide=frozen(_guide(routes)),
            mean_sojourn=frozen(np.array([own.mean_sojourn for own in queues])),
            reciprocal_capacity=frozen(np.array([own.reciprocal_capacity for own in queues])),
        )
        self._peak = None
        if scenario.num_periods > 1:
            self._peak = _peak(queues)
        super().__init__(scenario)

    def highest_load(self, offered: FloatArray) -> FloatArray:
        if self._peak is None:
            return super().highest_load(offered)
        # Those who stay long in one period's sectors can meet the next period's users, and so pass both loads.
        return self._peak.loads.sum(axis=1)

    def populate(self, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range) -> None:
        if self._peak is not None:
            kept = admission.clip(0, 1) * ratio(self.arrival_rates, self.arrival_rates.max(axis=0))
            queueing.populate_day(self.tables, game, state, self._peak, kept, envs.start, envs.stop)
            return
        model = self.models[0]
        by_origin = np.maximum(model.load_matrix, 0) * admission[0, :, None].clip(0, 1)
        steady = (model.loads(admission[0]), np.ascontiguousarray(by_origin.cumsum(axis=2)))
        queueing.populate(self.tables, game, state, tally, steady, envs.start, envs.stop)

    def describe(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, None]:
        return users["sector"].astype(np.int64), self.tables.reciprocal_capacity[slice_index, users["sector"]], None


def _routes(routing: FloatArray, arrival_rates: FloatArray) -> FloatArray:
    """`Tables.routes`, from Q, (V, B, B), and γ, (V, periods, B)."""
    slices, periods, sectors = arrival_rates.shape
    routes = np.full((slices, sectors + periods, sectors + 1), np.inf)
    routes[:, :sectors, :-1] = routing.cumsum(axis=2)
    # An arrival always lands somewhere: the last sector that has arrivals takes what rounding leaves.
    running = arrival_rates.cumsum(axis=2)
    entry = ratio(running, running[..., -1:])
    routes[:, sectors:, :-1] = np.where(entry == entry[..., -1:], np.inf, entry)
    return routes


def _guide(routes: FloatArray) -> Array:
    """`Tables.guide`: for each of B + 1 equal parts of (0, 1), the first entry of a row that can be drawn there."""
    parts = routes.shape[2]
    edges = np.arange(parts) / parts
    return np.array([[np.searchsorted(row, edges) for row in matrix] for matrix in routes], np.int16)


def _peak(queues: list[Queues]) -> queueing.Peak:
    """The loads and flows of all slices at their sectors' highest arrival rates."""
    loads = []
    sources = []
    for own in queues:
        visits = own.peak_visit_rate()
        flows = np.column_stack([own.routing.T * visits, own.rates_by_period.max(axis=0)])
        loads.append(own.mean_sojourn * visits)
        sources.append(flows.cumsum(axis=1))
    return queueing.Peak(frozen(np.array(loads)), frozen(np.array(sources)))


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

    def populate(self, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range) -> None:
        cellular.populate(self.tables, game, state, tally, admission.copy(), envs.start, envs.stop)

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
