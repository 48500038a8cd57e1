"""The most that any policy could carry for one slice against static rivals, in a small queueing game.

With exponential stays, the counts of every slice's users in every sector are a Markov state. A controller that sees
them all and decides at each arrival can do whatever a policy can. Its best mean of load − price · cost comes from
relative value iteration, and the least of that over all prices is the most load within the target.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from scpf_baselines.equilibrium.day import Day
from scpf_baselines.equilibrium.exact import best_response, settle
from scpf_baselines.equilibrium.rules import rule_of
from scpf_env import LoadModel, Scenario, load_model, load_scenario
from scpf_env.envs import agent_index
from scpf_env.scenario import QueueingSlice, Queues, ScenarioLike
from scpf_env.support import Array, FloatArray, check_finite

TAIL = 1e-4  # at first, each count is cut off where a Poisson law leaves this much
WIDER = 2  # users, by which the cut-offs are then raised
ACCURACY = 1e-6  # of value iteration, relative to the load
GOOD = 1e-3  # the relative truncation error at which the cut-offs are high enough
TOLERABLE = 2e-2  # the error that is accepted if they cannot be raised again
MAX_STATES = 500_000
OVERHEAD = 3000  # a sweep takes as long as if it had this many more states
MAX_WORK = 1e8  # states × sweeps in one stay; a million take about a second
QUICK_WORK = 4e6  # the same limit for `quick_ceiling`


@dataclass(frozen=True)
class FeedbackCeiling:
    """The result of `feedback_ceiling`: the best that one slice can do if it sees the whole state.

    Attributes:
        carried_load: the largest mean number of users that the slice can carry within its target.
        static_load: the largest that it can carry with a static policy. If the rivals play the equilibrium, no policy
            can score more than `carried_load / static_load`.
        truncation_error: how much `carried_load` changed, in users, when the cut-off of every count was last raised by
            two.
        price: the load that the slice would gain if one more unit of `cost` were allowed.
        states: the number of states in the decision process.
    """

    carried_load: float
    static_load: float
    truncation_error: float
    price: float
    states: int


class NoCeilingError(ValueError):
    """The game is too large, or of another kind."""


def feedback_ceiling(
    scenario: ScenarioLike = "micro", agent: str = "slice_0", rivals: ArrayLike | None = None
) -> FeedbackCeiling:
    """Compute the most load that any policy can carry for `agent` within its target, against static rivals.

    The numbers of users of each slice in each sector form a Markov state, and relative value iteration solves the
    resulting decision process. To keep it finite, each count is cut off at some maximum. The result's
    `truncation_error` says how much that matters. `scpf compare` shows the ceiling whenever it takes only seconds to
    compute.

    Args:
        scenario: a queueing game with BTD targets, exponential stays and no periods. It must be small: slices × sectors
            should be about four, with a few users in each.
        agent: the name of the slice that uses feedback.
        rivals: the other slices' admission, of shape (V, B). The row of `agent` is ignored. By default the rivals play
            the equilibrium.

    Raises:
        ValueError: if the scenario is of another kind, needs over 500,000 states, or would take longer than some
            minutes. It is raised before any long computation.

    Examples:
        >>> from scpf_baselines import feedback_ceiling
        >>> ceiling = feedback_ceiling("micro", "slice_0")
        >>> round(ceiling.carried_load / ceiling.static_load, 2)  # the highest score that is possible
        1.43
    """
    scenario = load_scenario(scenario)
    return _ceiling(scenario, agent_index(scenario.num_slices, agent), rivals, MAX_WORK)


@functools.lru_cache(maxsize=16)
def quick_ceiling(scenario: Scenario, v: int) -> FeedbackCeiling | None:
    """Against the equilibrium, if there is a ceiling and it takes only seconds."""
    try:
        return _ceiling(scenario, v, None, QUICK_WORK)
    except NoCeilingError:
        return None


def _ceiling(scenario: Scenario, v: int, rivals: ArrayLike | None, max_work: float) -> FeedbackCeiling:
    from scipy.special import pdtrik

    queues = list(_queues(scenario))
    model = load_model(scenario)
    offered = model.loads(np.ones(model.shape))

    # Refuse a game that is far too large before solving it. Each of the slice's sectors has WIDER + 1 counts or more.
    own_sectors = int(np.count_nonzero(offered[v]))
    _require_small((WIDER + 1.0) ** min(own_sectors, 100), 1, max_work)

    # The slice's best static response, which the ceiling is compared with.
    if rivals is None:
        admission = settle(Day([model])).admission[0]
    else:
        admission = check_finite(rivals, model.shape, "rivals").clip(0, 1)
    admission[v] = best_response(model, admission, scenario.agents[v])
    loads = model.loads(admission)
    if rule_of(model).is_isolated:
        loads[np.arange(len(queues)) != v] = 0  # the rivals' users then need no place in the state
    static = float(loads[v].sum())

    # Feedback adds nothing if the slice admits everyone, or if even a lone user misses the target.
    if static >= offered[v].sum() * (1 - 1e-12) - 1e-9:
        return FeedbackCeiling(static, static, 0.0, 0.0, 0)
    unhindered = rule_of(model).stretch(np.zeros(model.shape[1]), model.shares[v]) * queues[v].reciprocal_capacity
    if (unhindered > model.btd_target[v]).all():
        return FeedbackCeiling(0.0, 0.0, 0.0, 0.0, 0)

    # The first cut-offs. With feedback, the slice might put all its load in any one sector.
    loads[v] = np.minimum(offered[v], max(static, 1))
    step = WIDER * (loads > 1e-12)
    limits = np.where(step, np.ceil(pdtrik(1 - TAIL, np.maximum(loads, 1e-3))), 0).astype(int)
    chain = functools.partial(Chain, scenario, queues, admission, v)
    _require_small(*_size(queues, limits + step), max_work)

    # Raise the cut-offs until that hardly changes the answer.
    while True:
        load, price = chain(limits).optimum()
        limits = limits + step
        wider, _ = chain(limits).value(price, ACCURACY * max(load, 1))
        error = abs(wider - load)

        states, sweeps = _size(queues, limits + step)
        allowed = GOOD
        if states > _most_states(sweeps, max_work):
            allowed = TOLERABLE
        if error <= allowed * max(load, 0.01):
            return FeedbackCeiling(max(wider, static), static, error, price, int(np.prod(limits + 1)))
        _require_small(states, sweeps, max_work)


def _queues(scenario: Scenario) -> Iterator[Queues]:
    for index, slice_ in enumerate(scenario.slices):
        if slice_.max_outage is not None:
            raise NoCeilingError(f"slices[{index}].max_outage: the feedback ceiling needs BTD targets, as micro has")
        if not isinstance(slice_, QueueingSlice):
            raise NoCeilingError('network.kind: the feedback ceiling needs a "queueing" network, such as that of micro')
        if slice_.sojourn_law != "exponential":
            raise NoCeilingError(f'slices[{index}].sojourn_law: the feedback ceiling needs "exponential" stays')
        if slice_.num_periods > 1:
            raise NoCeilingError(f"slices[{index}]: the feedback ceiling needs traffic that is the same all day")
        yield Queues.of(slice_, scenario.num_sectors)


def _size(queues: list[Queues], limits: Array) -> tuple[float, float]:
    """The states, and the sweeps of value iteration that make up the longest stay."""
    stay = max(np.linalg.solve(np.eye(len(q.routing)) - q.routing, q.mean_sojourn).max() for q in queues)
    return math.exp(min(np.log(limits + 1.0).sum(), 700)), _top_rate(queues, limits) * stay


def _top_rate(queues: list[Queues], limits: Array) -> float:
    """Events per second in the busiest state."""
    pairs = zip(queues, limits, strict=True)
    return float(sum(q.arrival_rate @ (limit > 0) + (limit / q.mean_sojourn).sum() for q, limit in pairs))


def _most_states(sweeps: float, max_work: float) -> float:
    return min(MAX_STATES, max(max_work / sweeps - OVERHEAD, 0))


def _require_small(states: float, sweeps: float, max_work: float) -> None:
    most = _most_states(sweeps, max_work)
    if states > most:
        raise NoCeilingError(
            f"the scenario is too large for the feedback ceiling: it needs {states:.2g} states or more, and the limit "
            f"is {most:,.0f} at its rates; use fewer slices, sectors or arrivals, as micro does"
        )


def _load_and_cost(model: LoadModel, own: Queues, counts: Array, v: int) -> FloatArray:
    """Return slice v's load and its cost in every state, (2, states)."""
    rule = rule_of(model)
    share = model.shares[v]
    users = counts[:, v]
    load = users.sum(axis=1)
    rivals = np.where(np.arange(len(model.shares)) == v, 0, model.shares) @ rule.claim(counts)
    slowdown = rule.stretch(rivals, share) * users + rule.coupling(rivals, share) * load[:, None]
    cost = (users * slowdown) @ own.reciprocal_capacity / model.btd_target[v] - load
    return np.array([load, cost])


class Chain:
    """The uniformised Markov chain of the counts, up to `limits`, (V, B). A user who would pass a limit is lost."""

    def __init__(self, scenario: Scenario, queues: list[Queues], admission: FloatArray, v: int, limits: Array) -> None:
        from scipy import sparse

        rate = _top_rate(queues, limits)

        # Number the states. Each count is a digit of the state's number, and its stride is the value of that digit.
        live = np.flatnonzero(limits)
        sizes = limits.ravel()[live] + 1
        here = np.arange(sizes.prod())
        strides = np.zeros(limits.shape, int)
        strides.flat[live] = np.cumprod(sizes) // sizes
        counts = here[:, None, None] // np.maximum(strides, 1) % (limits + 1)  # (states, V, B)
        up = strides * (counts < limits)  # by how much one more user moves the state

        # List the moves, each as its rate in every state and the state that it leads to. The slice's own arrivals are
        # kept apart, since it decides on those.
        moves = []
        self._arrivals = []
        for u, b in zip(*limits.nonzero(), strict=True):
            own = queues[u]
            more = here + up[:, u, b]
            if u == v:
                self._arrivals.append((own.arrival_rate[b] / rate, more))
            else:
                moves.append((np.full(len(here), own.arrival_rate[b] * admission[u, b]), more))

            # A user whose stay ends leaves the network, or goes to another sector.
            ending = counts[:, u, b] / own.mean_sojourn[b]
            fewer = here - strides[u, b] * (counts[:, u, b] > 0)
            moves.append((ending * (1 - own.routing[b].sum()), fewer))
            for to in own.routing[b].nonzero()[0]:
                moves.append((ending * own.routing[b, to], fewer + up[fewer, u, to]))

        # `_drift @ values` is the expected change of the values in one step of the chain.
        rates = np.array([move[0] for move in moves]) / rate
        targets = np.ravel([move[1] for move in moves])
        flow = sparse.csr_array((rates.ravel(), (np.tile(here, len(moves)), targets)), shape=(len(here),) * 2)
        self._drift = (flow - sparse.diags_array(rates.sum(axis=0))).tocsr()

        self._rewards = _load_and_cost(load_model(scenario), queues[v], counts, v)
        self._values = np.zeros(self._rewards.shape)  # relative values of load and of cost, kept between prices
        self._sweeps = math.ceil(_size(queues, limits)[1])

    def value(self, price: float, tolerance: float) -> tuple[float, FloatArray]:
        """An upper bound on the best mean of load − price · cost, and a mean load and cost that are attainable."""
        values = self._values
        weights = np.array([1, -price])
        for sweep in range(60 * self._sweeps):
            change = self._rewards + [self._drift @ row for row in values]
            worth = weights @ values

            # An arrival is admitted wherever the state with one more user is worth more.
            for chance, more in self._arrivals:
                change += (values.take(more, axis=1) - values) * (chance * (worth[more] > worth))
            values += change - change[:, :1]
            if sweep % 16 == 0 and np.ptp(change, axis=1).max() <= tolerance:
                break
        return float((weights @ change).max()), np.array([change[0].min(), change[1].max()])

    def optimum(self) -> tuple[float, float]:
        """The most load within the target, and its price: where the best policies over and under the target tie."""
        # `over` and `under` are the load and cost of two policies. At first they admit everyone and no one.
        best, over = self.value(0.0, 1e-3)
        under = np.zeros(2)
        best_price = 0.0
        gap = best

        for _ in range(60):
            if over[1] <= 0:
                break

            # Solve at the price at which the two tie. Every price gives an upper bound, and the least is kept.
            price = float((over[0] - under[0]) / (over[1] - under[1]))
            accuracy = ACCURACY * max(best, 1)
            bound, outcome = self.value(price, max(gap / 100, accuracy))
            best, best_price = min((best, best_price), (bound, price))
            gap = best - float(under[0] - price * under[1])
            if gap <= 10 * accuracy:
                break

            if outcome[1] > 0:
                over = outcome
            else:
                under = outcome
        return best, best_price
