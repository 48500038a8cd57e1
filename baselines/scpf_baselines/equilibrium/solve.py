"""The Nash equilibrium of the traffic shaping game."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scpf_baselines.equilibrium.day import Day
from scpf_baselines.equilibrium.distributed import AlgorithmParameters, Round, solve_distributed
from scpf_baselines.equilibrium.exact import Audit, audit, meets_targets, other_equilibria, precision_of, settle
from scpf_baselines.equilibrium.high_load import solve_high_load
from scpf_baselines.equilibrium.response import ModelLike, as_model, require_btd_targets
from scpf_baselines.equilibrium.saturated import solve_saturated
from scpf_env import LoadModel, load_scenario
from scpf_env.model import least_outage
from scpf_env.scenario import ScenarioLike
from scpf_env.support import FloatArray, suggest

METHODS = ("exact", "high-load", "distributed", "saturated")


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """An admission for every slice, with the loads and the service that the load model predicts for it.

    Arrays have shape (V,) unless stated.

    Attributes:
        method: the name of the method that found it.
        admission: the admission probabilities, of shape (V, B). From `solve_day`, the shape is (periods, V, B).
        carried_load: each slice's mean number of users.
        mean_btd: each slice's exact mean BTD under this admission, in s/Mbit. It is 0 for a slice with no users.
        btd_target: each slice's BTD target in s/Mbit, as in `LoadModel`.
        prices: the Lagrange multipliers of the targets. Each is the load that a slice would gain if one more unit of
            `cost` were allowed.
        feasible: whether every target is met.
        nash_conv: the sum of the fractions by which the slices could raise their loads with best responses. It is
            infinite if a target is broken.
        nash_conv_bound: an upper bound on the true `nash_conv`. It adds the most that the search for best responses
            could have missed, which is not 0 if a measured load model is slightly non-convex. It is infinite if an
            outage target limits some slice, since no bound is then known.
        rounds: how many times each slice responded. It is 0 for "saturated", which solves one quadratic program.
        notes: sentences about any of the method's assumptions that do not hold here, and about other equilibria that it
            found.
        history: a record of each round of "distributed". It is empty for the other methods.
        outage: the fraction of each slice's users who are below its `min_rate`, or 0 if it has none.
        target_ratio: each slice's outage or mean BTD divided by its target.
    """

    method: str
    admission: FloatArray
    carried_load: FloatArray
    mean_btd: FloatArray
    btd_target: FloatArray
    prices: FloatArray
    feasible: bool
    nash_conv: float
    nash_conv_bound: float
    rounds: int
    notes: tuple[str, ...] = ()
    history: tuple[Round, ...] = ()
    outage: FloatArray = field(default_factory=lambda: np.zeros(0))
    target_ratio: FloatArray = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        """Before version 0.4.0 every target was a BTD, and the last two fields did not exist."""
        if not len(vars(self).get("target_ratio", ())):
            vars(self)["outage"] = np.full(len(self.mean_btd), np.nan)
            vars(self)["target_ratio"] = np.divide(self.mean_btd, self.btd_target)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


def as_equilibrium(day: Day, method: str, admission: FloatArray, verdict: Audit, rounds: int) -> Equilibrium:
    return Equilibrium(
        method=method,
        admission=admission,
        carried_load=day.carried_load(admission),
        mean_btd=day.mean_btd(admission),
        btd_target=day.btd_target.copy(),
        prices=verdict.prices,
        feasible=bool(meets_targets(day, admission).all()),
        nash_conv=float(verdict.gains.sum()),
        nash_conv_bound=float(verdict.gains.sum() + verdict.gaps.sum()),
        rounds=rounds,
        outage=day.outage(admission),
        target_ratio=day.target_ratio(admission),
    )


def solve_exactly(day: Day) -> Equilibrium:
    """The equilibrium that taking turns reaches from admitting everyone, with a note if other starts reach others."""
    settled = settle(day)
    equilibrium = as_equilibrium(day, "exact", settled.admission, settled.verdict, settled.rounds)
    notes = _closed_by_caps(day, settled.admission)
    could_gain = settled.verdict.gains[day.population == 0] > 10 * precision_of(day).gain
    if could_gain.any() and day.has_outage_target.any():
        notes.append(
            f"The slices' best responses did not settle in {settled.rounds} rounds. With outage targets a game need "
            "not have an equilibrium. NashConv says how far this admission is from being one."
        )
    elif others := other_equilibria(day, settled):
        loads = " or ".join(" / ".join(f"{load:.4g}" for load in day.carried_load(other)) for other in others)
        notes.append(
            f"This game has several equilibria: from other starts the slices carry {loads} users. The one given is "
            "reached from admitting everyone, with slice_0 responding first, so it depends on the order of the slices."
        )
    return replace(equilibrium, notes=tuple(notes))


def _closed_by_caps(day: Day, admission: FloatArray) -> list[str]:
    """Say of each slice whose outage target keeps out all its users how low its outage could be."""
    notes = []
    loads = day.loads(admission)
    is_closed = day.has_outage_target & ~loads.any(axis=(0, 2))
    for v in np.flatnonzero(is_closed).tolist():
        least = min(least_outage(model, v, own) for model, own in zip(day.models, loads, strict=True))
        if np.isfinite(least):
            notes.append(
                f"slice_{v} admits no one. With its share and these rivals its least possible outage is {least:.3g}, "
                f"even for a lone user, and its max_outage is {day.target[v]:g}."
            )
    return notes


def solve_day(scenario: ScenarioLike = "rush-hour") -> Equilibrium:
    """Return the exact equilibrium of a scenario's whole day. This is what the policy `nash` plays.

    A target limits the mean BTD or outage over the whole day, so each slice has one price for all periods. The
    admission has shape (periods, V, B), and the loads, BTDs and outages are means over the day. If the scenario has
    only one period, the result is that of `solve_equilibrium`.

    Each period is treated as a steady state, and the targets are corrected for calls that outlast their period.

    Examples:
        >>> from scpf_baselines import solve_day
        >>> day = solve_day("rush-hour")
        >>> day.admission.shape, day.feasible
        ((4, 3, 57), True)
    """
    return solve_exactly(Day.of(load_scenario(scenario)))


def solve_equilibrium(
    scenario: ModelLike = "paper-game", method: str = "exact", *, parameters: AlgorithmParameters | None = None
) -> Equilibrium:
    """Return a Nash equilibrium: an admission at which no slice can carry more users within its target on its own.

    Under static slicing the slices do not affect each other, so this is each slice's own optimum. If the scenario has
    periods, this is the equilibrium of the day's mean traffic. For one period's equilibrium, pass
    `scpf_env.load_model(scenario, period)`. For the game that the simulator plays, use `solve_day`.

    | `method` | Solves | Assumes |
    |---|---|---|
    | `exact` | Eq. 18–20 with Theorem 1, by taking turns | Nothing |
    | `high-load` | Eq. 22–24 (Theorem 3), by taking turns | High load, and the same mean 1/c in all sectors |
    | `distributed` | Eq. 22–24, by Algorithms 1 and 2 (Theorem 4) | The same |
    | `saturated` | Eq. 28 (Theorem 5, or 6 under static slicing) | Those, and more arrivals than any sector needs |

    The last three methods are the paper's. They drop small terms, and they use one inverse peak rate for a slice in all
    sectors, which is its mean 1/c weighted by load. So the admission that they find may miss a target. In that case
    `feasible` is False, `nash_conv` is infinite, and `notes` says by how much it misses. Their `mean_btd` is still the
    exact one.

    With "exact", the slices respond in turn until none can add 10⁻⁸ of its load. A game can have several equilibria.
    The one that is returned is reached by starting from admitting everyone, with the slices responding in order. The
    solver also tries the reverse order and a start from an empty network, and `notes` reports any other equilibrium
    that those reach.

    A cellular network's load model is measured, which can make the problem of a best response slightly non-convex.
    `nash_conv_bound` then bounds, to first order, what another admission could gain.

    Only "exact" accepts slices with a `max_outage`. Their best responses are not convex problems, so each is the best
    of several local searches. The solver stops when no slice finds a way to add 10⁻⁴ of its load, and caches the result
    on disk.

    Args:
        scenario: the game, given as a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        method: the name of one of the methods above.
        parameters: the `theory.AlgorithmParameters` for "distributed". The defaults are the paper's.

    Raises:
        ValueError: if one of the paper's methods is used under GPS or with an outage target. "saturated" also raises it
            if a probability would exceed 1 (Assumption 3). "distributed" also raises it if a slice's load T is under
            1/300, since its objective contains exp(1/T).
        RuntimeError: if the method does not converge.

    Examples:
        >>> from scpf_baselines import solve_equilibrium
        >>> equilibrium = solve_equilibrium("micro")
        >>> equilibrium.carried_load.round(2).tolist()
        [2.76, 3.28]
        >>> (equilibrium.mean_btd / equilibrium.btd_target).round(2).tolist()
        [1.0, 1.0]
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; {suggest(method, METHODS)}")
    if parameters is not None and (method != "distributed" or not isinstance(parameters, AlgorithmParameters)):
        raise ValueError("parameters must be a scpf_baselines.theory.AlgorithmParameters, for method 'distributed'")

    model = as_model(scenario)
    day = Day([model])
    if method == "exact":
        equilibrium = solve_exactly(day)
        return replace(equilibrium, admission=equilibrium.admission[0])
    require_btd_targets(model, f"the paper's method {method!r}")
    history: tuple[Round, ...] = ()
    if method == "high-load":
        admission, rounds = solve_high_load(model)
    elif method == "saturated":
        admission = solve_saturated(model)
        rounds = 0
    else:
        admission, history = solve_distributed(model, parameters or AlgorithmParameters())
        rounds = len(history)
    equilibrium = as_equilibrium(day, method, admission[None], audit(day, admission[None]), rounds)
    return replace(equilibrium, admission=admission, notes=_notes(model, equilibrium), history=history)


def has_equal_capacities(model: LoadModel) -> bool:
    """Assumption 1: whether each slice's δ is the same in all sectors, whatever it admits."""
    uniform = model.reciprocal_capacity[:, None, None] * model.load_matrix
    return bool(np.allclose(model.delay_matrix, uniform, rtol=1e-9, atol=0))


def _notes(model: LoadModel, equilibrium: Equilibrium) -> tuple[str, ...]:
    notes = []
    if not has_equal_capacities(model):
        notes.append(
            "δ is unequal across sectors, so Assumption 1 fails: the method took each slice's load-weighted δ, with "
            "everyone admitted, for all sectors. The mean BTD reported is the true one."
        )
    if not equilibrium.feasible:
        excess = equilibrium.mean_btd / equilibrium.btd_target - 1
        v = int(excess.argmax())
        remedy = "Its population is fixed." if model.population[v] else "Method 'exact' makes no approximation."
        notes.append(f"The true mean BTD of slice_{v} is {100 * excess[v]:.2g}% over its target. {remedy}")
    return tuple(notes)
