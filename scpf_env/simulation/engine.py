"""What the kernels need to simulate one scenario, built once and shared by all its simulators.

Shapes use V slices and B sectors.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any, cast

import numpy as np

from scpf_env.kernels import cellular, queueing, tracks
from scpf_env.kernels.draws import LAWS, log_sigma
from scpf_env.kernels.game import SLICE, Parameters, State, Tally
from scpf_env.model.building import models_of
from scpf_env.model.default_admission import single_probabilities
from scpf_env.model.loads import LoadModel
from scpf_env.model.sharing import sharing_rule
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.queues import Queues
from scpf_env.scenario.slices import CellularSlice, QueueingSlice
from scpf_env.support.arrays import Array, FloatArray, frozen, ratio

MAX_PRICE = 100.0
REMEMBERED_STARTS = 512  # pairs of a period and an admission


def default_prices(model: LoadModel) -> FloatArray:
    """(V,): d̃/(d̃ − 1), the target's multiplier in the saturated regime. Under static slicing s·d̃ stands for d̃.

    If a lone user would break the target (d̃ < 1), the absolute value is the price at which nobody is worth admitting.
    A slice with an outage target has the price 1/k, for the exponent k at which its outage grows with its load.
    """
    target = model.normalized_btd_target
    if not sharing_rule(model.sharing).lends_idle_share:
        target = target * model.shares
    btd_prices = target / np.maximum(np.abs(target - 1), target / MAX_PRICE)
    return np.where(model.has_outage_target, 1 / model.outage_exponent, btd_prices)


class Engine(ABC):
    """The constant inputs of one scenario's kernels. A subclass sets its three attributes before it calls `__init__`.

    Attributes:
        models: the load model of each period.
        default_admission: (periods, V, B), each slice's largest single probability that meets its target.
        capacity: the users that one environment has room for.
        has_min_rate, has_max_outage: whether some slice has one.
    """

    kernels: ModuleType  # with USER, new_scratch, step, list_users and recover_origins
    tables: Any  # the kernels' own `Tables`
    arrival_rates: FloatArray  # (periods, V, B), offered users/s

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        day, *periods = models_of(scenario)
        self.models = periods or [day]

        # Periods with equal traffic share a model, which is solved once.
        distinct = list(dict.fromkeys(self.models))
        of_period = [distinct.index(model) for model in self.models]
        probability = single_probabilities(distinct)[of_period]  # (periods, V)
        offered = np.array([model.load_matrix.sum(axis=(1, 2)) for model in distinct])[of_period]
        self.default_admission = frozen(np.repeat(probability[..., None], scenario.num_sectors, axis=2))

        # The terms of the game.
        slices = np.zeros(scenario.num_slices, SLICE)
        slices["share"] = day.shares
        slices["btd_target"] = day.btd_target
        slices["limits_outage"] = day.has_outage_target
        slices["target"] = day.target
        slices["exponent"] = np.maximum(day.outage_exponent, 1)  # a smaller one would only magnify the noise
        slices["price"] = default_prices(day)
        slices["min_rate"] = [slice_.min_rate or 0 for slice_ in scenario.slices]
        self.has_min_rate = bool(slices["min_rate"].any())
        self.has_max_outage = bool(slices["limits_outage"].any())

        # The scales of rewards and observations, which are never 0.
        mean_load = (probability * offered).mean(axis=0)
        mean_rate = self.arrival_rates.sum(axis=2).mean(axis=0)
        slices["load_scale"] = np.maximum(mean_load, 1)
        slices["arrival_scale"] = np.where(mean_rate > 0, mean_rate, 1)
        slices["reciprocal_capacity"] = day.reciprocal_capacity

        # Each slice's part of the array of users. Whatever the policy, their number is at most Poisson with the
        # highest load as its mean, and passes this capacity with odds below 1e-30.
        highest = self.highest_load(offered)
        slices["capacity"] = highest + 12 * np.sqrt(highest) + 40
        slices["first_user"] = np.cumsum(slices["capacity"]) - slices["capacity"]
        self.capacity = int(slices["capacity"].sum())
        self._slices = slices

        # An outage takes far longer to work out than a reset, and most episodes start from the same admission.
        self._remembered_measures = functools.lru_cache(maxsize=REMEMBERED_STARTS)(_measures)

    def mean_measures(self, period: int, admission: FloatArray) -> FloatArray:
        """(V,): each slice's mean measure in the steady state of one period under an admission, (V, B)."""
        model = self.models[period]
        if self.has_max_outage:
            return self._remembered_measures(model, admission.tobytes())
        return model.sector_btd_sum(admission).sum(axis=1)

    def highest_load(self, offered: FloatArray) -> FloatArray:
        """(V,): a bound on the mean users at any instant, given each period's offered load, (periods, V)."""
        return offered.max(axis=0)

    def parameters(self, prices: FloatArray | None = None) -> Parameters:
        """The kernels' parameters, with these prices, (V,), or else the default ones."""
        slices = self._slices.copy()
        if prices is not None:
            slices["price"] = prices
        return Parameters(
            slices=frozen(slices),
            rule=sharing_rule(self.scenario.sharing).code,
            period_duration=self.scenario.period_duration or 1,
            num_periods=self.scenario.num_periods,
        )

    @abstractmethod
    def populate(self, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range) -> None:
        """Draw the users of some environments from the steady state of an admission, (periods, V, B)."""

    @abstractmethod
    def locate(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, FloatArray | None]:
        """The sector, 1/c and position (if there is a map) that stored users had at the last tick."""

    def renumber(self, users: Array, *, portable: bool) -> None:  # noqa: B027
        """Make stored users independent of this process, or undo that."""


def _measures(model: LoadModel, admission: bytes) -> FloatArray:
    return model.sector_measure(np.frombuffer(admission).reshape(model.shape)).sum(axis=1)


class QueueingEngine(Engine):
    """Of a network in which users jump between sectors by a routing matrix."""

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

        # A day has no steady state to draw from, so its resets thin out that of the peak rates.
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
        [model] = self.models
        by_origin = np.maximum(model.load_matrix, 0) * admission[0, :, None].clip(0, 1)
        steady = (model.loads(admission[0]), np.ascontiguousarray(by_origin.cumsum(axis=2)))
        queueing.populate(self.tables, game, state, tally, steady, envs.start, envs.stop)

    def locate(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, None]:
        sector = users["sector"].astype(np.int64)
        return sector, self.tables.reciprocal_capacity[slice_index, sector], None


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
    """Of a network in which users follow tracks over a map."""

    kernels = cellular

    def __init__(self, scenario: Scenario) -> None:
        terrain = terrain_of(scenario)
        self.terrain = terrain
        traffic = np.zeros((scenario.num_slices, scenario.num_periods), cellular.TRAFFIC)
        self.arrival_rates = np.zeros((scenario.num_periods, scenario.num_slices, scenario.num_sectors))
        for v, slice_ in enumerate(cast(tuple[CellularSlice, ...], scenario.slices)):
            sigma = log_sigma(slice_.duration_cv)
            law = LAWS.index(slice_.duration_law)
            arrival_shares: dict[int, FloatArray] = {}  # by track: the part of its arrivals in each sector
            for period in range(scenario.num_periods):
                rate = slice_.rate_in(period)
                track = terrain.mobilities.index(slice_.mobility_in(period))
                if track not in arrival_shares:
                    arrival_shares[track] = terrain.occupancy(slice_, period)[0].sum(axis=0)
                traffic[v, period] = (rate, slice_.mean_duration, sigma, law, track, slice_.population or 0)
                self.arrival_rates[period, v] = rate * arrival_shares[track]
        self.tables = cellular.Tables(terrain.ground, frozen(traffic))
        super().__init__(scenario)

    def populate(self, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range) -> None:
        # A copy is contiguous and writable, so that one compiled kernel serves every admission.
        cellular.populate(self.tables, game, state, tally, admission.copy(), envs.start, envs.stop)

    def locate(self, users: Array, slice_index: Array) -> tuple[Array, FloatArray, FloatArray]:
        grid = self.terrain.grid
        ground = self.terrain.ground

        # A stored position is in fixed point, and already a tick ahead. The tables of the fading classes are stacked
        # along y, so the row on the map is what remains of it.
        column = (users["x"] - users["vx"]) / 2**tracks.FRACTION
        row = (users["y"] - users["vy"]) / 2**tracks.FRACTION % grid.rows
        position = np.column_stack([grid.left + column * grid.spacing, grid.bottom + row * grid.spacing])

        # An outcome packs the serving sector above the level of the peak rate.
        outcome = ground.outcomes[users["entry"]].astype(np.int64)
        sector, level = np.divmod(outcome, 1 << tracks.LEVEL_BITS)
        return sector, ground.reciprocal_rates[level], position

    def renumber(self, users: Array, *, portable: bool) -> None:
        # Users point into tracks and tables whose order depends on what else this process has simulated.
        if portable:
            old = self.terrain.numbering
            new = self.terrain.portable_numbering
        else:
            old = self.terrain.portable_numbering
            new = self.terrain.numbering
        users["next_leg"] = users["next_leg"] + _shifts(users["next_leg"], old.first_legs, new.first_legs)

        grid = self.terrain.grid
        table_size = grid.rows * grid.columns * tracks.OUTCOMES_PER_CELL
        tables_moved = _shifts(users["entry"] // table_size, old.tables, new.tables)
        users["entry"] = users["entry"] + tables_moved * table_size
        users["y"] += (tables_moved * grid.rows) << tracks.FRACTION


def _shifts(indices: Array, old: Array, new: Array) -> Array:
    """How far each index moves when the blocks that start at `old` come to start at `new`."""
    order = np.argsort(old)
    block = np.searchsorted(old[order], indices, side="right") - 1
    return (new - old)[order][block]


@functools.lru_cache(maxsize=8)
def engine_of(scenario: Scenario) -> Engine:
    """The engine of a scenario, which equal scenarios share."""
    if scenario.network.kind == "cellular":
        return CellularEngine(scenario)
    return QueueingEngine(scenario)
