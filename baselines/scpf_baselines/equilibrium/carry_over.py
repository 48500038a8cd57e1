"""Calls that outlast the period in which they began, and so who is present at each instant of a repeating day.

In a queueing network those users are followed through the routing, for all three laws of sojourns. The flows are taken
to be constant within each 768th of the day, or each 16th of a period if that is shorter.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from scpf_env import LoadModel, Scenario
from scpf_env.scenario import CellularSlice, QueueingSlice, Queues
from scpf_env.support import Array, FloatArray

INSTANTS = 16  # at which a period is sampled; in a queueing network, at least
DAY_INSTANTS = 768  # at which a queueing network's whole day is sampled, at least
OLDEST, MAX_DAYS = 50, 200  # calls are followed back for this many mean durations, or at most this many days
FLOW_ACCURACY = 1e-11  # relative to the arrivals

Present: TypeAlias = tuple[FloatArray, FloatArray]  # the mean users and the mean sum of their 1/c, (instants, V, B)


class CarryOver(NamedTuple):
    """Of a cellular network: when the users who are present at some instants of a period arrived."""

    weights: FloatArray  # (instants,), which sum to 1
    ages: FloatArray  # (instants, V, periods): how much of the steady load of the period that many back is present

    def present(self, models: Sequence[LoadModel], admission: FloatArray) -> Iterator[Present]:
        """Yield who is present in each period, under an admission of shape (periods, V, B)."""
        admission = np.where(models[0].population[:, None] > 0, 1, admission)
        loads = np.array([model.loads(own) for model, own in zip(models, admission, strict=True)])
        delays = np.array([model.delay_matrix @ own[..., None] for model, own in zip(models, admission, strict=True)])
        steady = np.array([loads, delays[..., 0]])
        back = np.arange(len(models))
        for period in range(len(models)):
            loads, delays = np.einsum("ivk,xkvb->xivb", self.ages, steady[:, period - back])
            yield loads, delays

    def by_level(self, v: int, period: int, steady: FloatArray, loads: FloatArray) -> FloatArray:
        """Split slice `v`'s `loads` in a period, (instants, B), by peak rate, given its steady users, (periods, L, B).

        The result has shape (instants, L, B).
        """
        return np.einsum("ik,klb->ilb", self.ages[:, v], steady[period - np.arange(len(steady))])


class QueueingCarryOver:
    """Of a queueing network, in which a call is a chain of visits whose lengths depend on the route.

    The day is cut into equal intervals, within which the flow into a sector is taken to be constant. The flow out of
    a sector and its load are then circular convolutions of the flow into it, so each frequency is solved by itself.
    """

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.period_duration
        self._instants = max(INSTANTS, DAY_INSTANTS // scenario.num_periods)
        self.weights = np.full(self._instants, 1 / self._instants)
        self._queues = []
        self._spectra = []
        for slice_ in scenario.slices:
            assert isinstance(slice_, QueueingSlice)
            queues = Queues.of(slice_, scenario.num_sectors)
            means, of_sector = np.unique(queues.mean_sojourn, return_inverse=True)
            intervals = scenario.period_duration / self._instants / means
            spectra = [_visit_spectra(slice_, length, self._instants * scenario.num_periods) for length in intervals]
            self._queues.append(queues)
            self._spectra.append(np.stack(spectra, axis=2)[..., of_sector])

    def present(self, models: Sequence[LoadModel], admission: FloatArray) -> Iterator[Present]:
        """Yield who is present in each period, under an admission of shape (periods, V, B)."""
        periods, slices, sectors = admission.shape
        loads = np.empty((periods * self._instants, slices, sectors))
        for v, (queues, (leaving, staying)) in enumerate(zip(self._queues, self._spectra, strict=True)):
            admitted = queues.rates_over(periods) * admission[:, v].clip(0, 1)
            arrivals = np.fft.rfft(np.repeat(admitted, self._instants, axis=0), axis=0)
            visits = _routed(arrivals, leaving, queues.routing)
            loads[:, v] = queues.mean_sojourn * np.fft.irfft(staying * visits, len(loads), axis=0)
        delta = np.array([queues.reciprocal_capacity for queues in self._queues])
        for own in np.split(loads.clip(0), periods):
            yield own, delta * own

    def by_level(self, v: int, period: int, steady: FloatArray, loads: FloatArray) -> FloatArray:
        """As `CarryOver.by_level`. Here a sector has only one peak rate."""
        return loads[:, None]


def _visit_spectra(slice_: QueueingSlice, interval: float, per_day: int) -> Array:
    """What becomes of the visits that begin during one interval, which is `interval` mean sojourns long.

    Returns the Fourier transforms, (2, frequencies), of two sequences over the day's intervals from that one on: the
    share of the visits that end in each, and the share of their steady load that is there at its middle.
    """
    days = min(math.ceil(OLDEST / (interval * per_day)) + 1, MAX_DAYS)
    edges = interval * np.arange(1, days * per_day + 1, dtype=np.float64)
    at_edges = still_present(slice_.sojourn_law, slice_.sojourn_cv, edges)
    at_middles = still_present(slice_.sojourn_law, slice_.sojourn_cv, edges - interval / 2)
    unfinished = -np.diff(at_edges, prepend=1) / interval
    older = np.array([unfinished, at_middles])
    shares = -np.diff(older, axis=1, prepend=1)
    # The day repeats, and what is left after all the days is spread evenly.
    folded = shares.reshape(2, days, per_day).sum(axis=1) + older[:, -1:] / per_day
    return np.fft.rfft(folded, axis=1)


def _routed(arrivals: Array, leaving: Array, routing: FloatArray) -> Array:
    """Solve visits = arrivals + (leaving × visits) Q at every frequency. All but Q have shape (frequencies, B)."""
    sectors = len(routing)
    if not routing.any():
        return arrivals

    # Adding one handover after another is quickest, until it has cost about as much as solving would.
    visits = arrivals.copy()
    handovers = arrivals
    negligible = FLOW_ACCURACY * np.abs(arrivals).max()
    unsettled = np.arange(len(arrivals))
    for _ in range(sectors):
        ended = leaving[unsettled] * handovers
        handovers = ended.real @ routing + 1j * (ended.imag @ routing)
        visits[unsettled] += handovers
        matters = np.abs(handovers).max(axis=1) > negligible
        unsettled = unsettled[matters]
        handovers = handovers[matters]
        if not len(unsettled):
            return visits

    batch = max(2**20 // sectors**2, 1)  # frequencies, to bound the memory
    for start in range(0, len(unsettled), batch):
        chosen = unsettled[start : start + batch]
        systems = np.eye(sectors) - routing.T * leaving[chosen, None, :]
        visits[chosen] = np.linalg.solve(systems, arrivals[chosen, :, None])[..., 0]
    return visits


def still_present(law: str, variation: float, later: FloatArray) -> FloatArray:
    """The share of the users present now who are still there `later` mean stays on: E[(X − t)⁺] with E[X] = 1."""
    if law == "exponential":
        return np.exp(-later)
    if law == "deterministic":
        return np.maximum(1 - later, 0)
    if law != "lognormal":
        raise ValueError(f"the solver does not know the law {law!r}")
    from scipy.special import ndtr

    sigma = math.sqrt(math.log1p(variation**2))
    z = np.log(later) / sigma
    return np.asarray(ndtr(sigma / 2 - z) - later * ndtr(-sigma / 2 - z))


def carry_over(scenario: Scenario) -> CarryOver | QueueingCarryOver:
    """For a scenario with periods."""
    if scenario.network.kind == "queueing":
        return QueueingCarryOver(scenario)
    nodes, weights = np.polynomial.legendre.leggauss(INSTANTS)
    nodes = (nodes + 1) / 2  # their cubes crowd where a period begins and loads change quickly
    periods = scenario.num_periods
    ages = []
    for slice_ in scenario.slices:
        assert scenario.period_duration and isinstance(slice_, CellularSlice)
        length = scenario.period_duration / slice_.mean_duration
        days = min(math.ceil(OLDEST / (length * periods)) + 1, MAX_DAYS)
        since = length * (nodes[:, None] ** 3 + np.arange(days * periods))
        older = still_present(slice_.duration_law, slice_.duration_cv, since)
        each = -np.diff(older, axis=1, prepend=1)
        ages.append(each.reshape(INSTANTS, days, periods).sum(axis=1) + older[:, -1:] / periods)
    return CarryOver(1.5 * weights * nodes**2, np.stack(ages, axis=1))
