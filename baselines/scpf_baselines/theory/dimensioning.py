"""Section IV: whether any shares let SCPF meet every target, and the most robust such shares."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from scpf_baselines.equilibrium import ModelLike, require_btd_targets
from scpf_baselines.theory.gains import loads_and_delays
from scpf_env import LoadModel, load_model, load_scenario
from scpf_env.support import Array, FloatArray, ratio


@dataclass(frozen=True, eq=False)
class Dimensioning:
    """The result of `dimension`: shares that meet every target, or the slices that make that impossible (Theorem 2).

    Arrays have shape (V,) unless stated.

    Attributes:
        admissible: whether there are shares that meet every target.
        shares: the shares that leave the largest `margin` (Eq. 17), or None unless `admissible`.
        margin: the smallest amount of share that any slice has to spare, which is the optimum of Eq. 17. It is NaN if a
            slice is overloaded.
        mean_btd: each slice's mean BTD under those shares in s/Mbit, or None unless `admissible`. It is 0 for a slice
            with no users.
        btd_target: each slice's target, in s/Mbit.
        load: each slice's mean number of users.
        max_load: the most users that a slice could carry if it had the network to itself, or NaN if it has no users.
        coupling: a matrix of shape (V, V), such that the targets are met if `coupling @ shares >= 0` (Eq. 16). Its
            column v is the paper's coupling vector $h^v$. The row of an overloaded slice is NaN.
        period: for each slice, the period of the day in which its target is hardest to meet. The slice's other entries
            refer to that period. It is 0 in a scenario without periods.
        overloaded: the names of the slices whose load reaches `max_load`.
        conflicts: groups of the other slices that no shares can serve together, although any smaller part of the group
            can be served. The slices that are named neither here nor in `overloaded` can all be served together.
    """

    admissible: bool
    shares: FloatArray | None
    margin: float
    mean_btd: FloatArray | None
    btd_target: FloatArray
    load: FloatArray
    max_load: FloatArray
    coupling: FloatArray
    period: Array
    overloaded: tuple[str, ...]
    conflicts: tuple[tuple[str, ...], ...]


def dimension(scenario: ModelLike = "paper-game", admission: Any = None) -> Dimensioning:
    r"""Find shares under which SCPF meets every BTD target. The scenario's own shares are ignored.

    This departs from the paper's Section IV in three ways:

    - A slice that would miss its target even with the network to itself is reported as overloaded, and Eq. 17 is not
      solved. In that equation its coupling would change sign, so that any load would pass.
    - Eq. 15 assumes that every slice has users at all times. We keep the probability that it does, $1 - e^{-\rho}$, so
      Theorem 2 is exact at light load too.
    - If the scenario has periods, the shares meet the targets in each period's steady state.

    Args:
        scenario: the game, given as a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        admission: the admission probabilities, of shape (V, B). By default everyone is admitted.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.dimension("tiny").overloaded
        ('slice_0', 'slice_1')
        >>> theory.dimension("tiny", admission=[[0.1] * 4] * 2).shares.round(2).tolist()
        [0.58, 0.42]
    """
    if isinstance(scenario, LoadModel):
        models = [scenario]
    else:
        scenario = load_scenario(scenario)
        models = [load_model(scenario, period) for period in range(scenario.num_periods)]
    require_btd_targets(models[0], "dimensioning, by the paper's Theorem 2,")
    if models[0].sharing != "scpf":
        raise ValueError(f'sharing: shares are dimensioned for "scpf", not "{models[0].sharing}"; set sharing = "scpf"')

    # Each of these has the period as its first axis.
    terms = [_btd_terms(model, admission) for model in models]
    load, limit, alone, crowding = map(np.array, zip(*terms, strict=True))
    target = models[0].btd_target
    slices = np.arange(load.shape[1])

    # Eq. 15. For an overloaded slice it would change sign, and pass a load that nothing can carry.
    is_overloaded = alone >= target
    coupling = np.eye(len(slices)) - crowding / np.where(is_overloaded, np.nan, target - alone)[..., None]
    others = np.flatnonzero(~is_overloaded.any(axis=0)).tolist()

    # Eq. 17: the shares that leave the largest margin.
    shares = None
    margin = np.nan
    if not is_overloaded.any():
        shares, margin = _max_min(coupling, others)

    if shares is not None and margin > 0:
        btd = alone + crowding @ shares / shares
        period = btd.argmax(axis=0)
        mean_btd = btd[period, slices]
        conflicts = []
    else:
        # With no shares to go by, a slice's hardest period is judged at equal shares. An overloaded one comes first.
        hardness = alone + crowding.sum(axis=2) + is_overloaded * 1e30 * alone
        period = hardness.argmax(axis=0)
        shares = None
        mean_btd = None
        conflicts = _conflicts(coupling, others)

    return Dimensioning(
        admissible=shares is not None,
        shares=shares,
        margin=margin,
        mean_btd=mean_btd,
        btd_target=target.copy(),
        load=load[period, slices],
        max_load=limit[period, slices],
        coupling=coupling[period, slices],
        period=period,
        overloaded=_agents(np.flatnonzero(is_overloaded.any(axis=0))),
        conflicts=tuple(map(_agents, conflicts)),
    )


def _btd_terms(model: LoadModel, admission: Any) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
    """Return each slice's load, the most that it could carry alone, and the two parts of its mean BTD.

    By Theorem 1, the mean BTD of slice v is alone[v] + Σ_u crowding[v, u] s_u / s_v.
    """
    loads, delays = loads_and_delays(model, admission)
    total = loads.sum(axis=1)
    is_fixed = model.population > 0
    relative = ratio(loads, total[:, None])
    weighted = ratio(delays, total[:, None])
    overlap = weighted @ relative.T  # ⟨ρ̃ᵛ, ρ̃ᵘ⟩ weighted by δᵛ
    lone_user = weighted.sum(axis=1)
    own = overlap.diagonal()
    companions = total - is_fixed  # the others of its own slice that a typical user sees
    limit = np.where(total > 0, (ratio(model.btd_target - lone_user, own) + is_fixed).clip(0), np.nan)
    crowding = (companions + 1)[:, None] * overlap * np.where(is_fixed, 1, -np.expm1(-total))
    alone = lone_user + companions * own
    return total, limit, alone, crowding * (1 - np.eye(len(total)))


def _max_min(coupling: FloatArray, group: list[int]) -> tuple[FloatArray, float]:
    """Eq. 17 for some of the slices, over all periods. The margin is worked out anew from the shares found."""
    from scipy.optimize import linprog

    # The variables are the shares and then the margin, which is maximised. Every row must reach the margin.
    rows = coupling[:, group][:, :, group].reshape(-1, len(group))
    solution = linprog(
        c=np.append(np.zeros(len(group)), -1),
        A_ub=np.column_stack([-rows.clip(-1e12), np.ones(len(rows))]),
        b_ub=np.zeros(len(rows)),
        A_eq=[np.append(np.ones(len(group)), 0)],
        b_eq=[1],
        bounds=[(0, None)] * len(group) + [(None, None)],
    )
    if not solution.success:
        raise RuntimeError(f"the linear program of Eq. 17 failed: {solution.message}")
    shares = solution.x[:-1].clip(0)
    shares /= shares.sum()
    return shares, float((rows @ shares).min())


def _conflicts(coupling: FloatArray, slices: list[int]) -> list[list[int]]:
    """Every pair that cannot be served, and then disjoint minimal groups among the rest until those can."""
    need = -coupling.min(axis=0)  # [v, u]: the least s_v / s_u
    groups = [[u, v] for u, v in itertools.combinations(slices, 2) if need[u, v] * need[v, u] >= 1]

    def fails(group: list[int]) -> bool:
        return len(group) > 1 and _max_min(coupling, group)[1] <= 0

    while True:
        group = [v for v in slices if not any(v in named for named in groups)]
        if not fails(group):
            return groups

        # Drop every slice without which the group still fails.
        for v in list(group):
            without = [u for u in group if u != v]
            if fails(without):
                group = without
        groups.append(group)


def _agents(indices: Any) -> tuple[str, ...]:
    return tuple(f"slice_{index}" for index in indices)
