"""Section III: the mean BTD under the three sharing rules, SCPF's gains, and the geometry that explains them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scpf_baselines.equilibrium import Game, as_model
from scpf_env import LoadModel
from scpf_env.scenario import Sharing
from scpf_env.support import FloatArray, check_finite, ratio

RULES: tuple[Sharing, ...] = ("scpf", "ss", "gps")
RIVAL_RULES = RULES[1:]


@dataclass(frozen=True, eq=False)
class Analysis:
    r"""Mean BTD under the three sharing rules (Section III). Dicts go by rule; a gain is its BTD over SCPF's.

    Arrays have shape (V,) unless stated. All but its load is NaN for a slice with no users.

    Attributes:
        load: mean users.
        relative_load: $\tilde{\rho}$, (V, B): the fraction of a slice's users in each sector.
        aggregate_load: $\tilde{g} = \sum_v s_v \tilde{\rho}_v$, (B,): their mean, weighted by the shares.
        norm: $\Vert \tilde{\rho} \Vert$, which is 1 if all users are in one sector.
        aggregate_norm: $\Vert \tilde{g} \Vert$.
        angle: between $\tilde{g}$ and $\tilde{\rho}$, in degrees.
        mean_btd: Theorem 1 (Eq. 4, 6 and 7), s/Mbit.
        asymptotic_btd: SCPF's leading term at high load (Eq. 5), s/Mbit.
        gain: Corollaries 1 and 2 (Eq. 8 and 9).
        light_load_gain: its limit as the slice's own load vanishes and the others keep theirs.
        heavy_load_gain: its limit as all loads grow. Those over GPS and SS differ only if a slice has no load in some
            sector.
        normalized_btd: Eq. 10 and 11.
        overall_gain: Eq. 12 and 13.
        heavy_load_overall_gain: Corollary 3 (Eq. 14).
    """

    load: FloatArray
    relative_load: FloatArray
    aggregate_load: FloatArray
    norm: FloatArray
    aggregate_norm: float
    angle: FloatArray
    mean_btd: dict[str, FloatArray]
    asymptotic_btd: FloatArray
    gain: dict[str, FloatArray]
    light_load_gain: dict[str, FloatArray]
    heavy_load_gain: dict[str, FloatArray]
    normalized_btd: dict[str, FloatArray]
    overall_gain: dict[str, float]
    heavy_load_overall_gain: dict[str, float]


def analyze(scenario: Game = "paper-game", admission: Any = None, *, poisson: bool = False) -> Analysis:
    r"""Compare the three sharing rules at a scenario's loads, whichever rule it uses itself.

    Theorem 1 is for Poisson numbers of users. In a fixed population of $N$, a user sees only $N - 1$ others. With
    rivals $u$, the bracket of Eq. 4 then becomes

    $$
    1 + (N - 1) \tilde{\rho}_b + \frac{N}{s} \sum_u s_u \tilde{\rho}_{u,b}
    $$

    Args:
        scenario: a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        admission: (V, B); by default everyone is admitted.
        poisson: treat fixed populations as Poisson ones of the same mean, as the paper's formulas do. That counts
            one user too many in a user's own slice.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.analyze("tiny").gain["ss"].round(2).tolist()
        [1.09, 0.97]
    """
    model = as_model(scenario)
    loads, delays = loads_and_delays(model, admission)
    if poisson:
        model = replace(model, population=np.zeros(len(loads)))
    shares, total = model.shares, loads.sum(axis=1)
    relative, weighted = ratio(loads, total[:, None]), ratio(delays, total[:, None])  # ρ̃, and δ ρ̃
    aggregate = shares @ relative
    norm, aggregate_norm = np.linalg.norm(relative, axis=1), float(np.linalg.norm(aggregate))

    slowdown = {rule: replace(model, sharing=rule).slowdown(loads) for rule in RULES}
    btd = {rule: (weighted * slowdown[rule]).sum(axis=1) for rule in RULES}
    normalized = {rule: shares * _ratio_or_nan((relative * slowdown[rule]).sum(axis=1), total) for rule in RULES}
    overall = {rule: np.nansum(shares * normalized[rule]) for rule in RULES}

    # 1 − s̄: the share that is not idle in a sector, at these loads and once they have grown without bound
    busy: dict[str, Any] = {"ss": 1.0, "gps": slowdown["gps"] / slowdown["ss"]}
    ever_busy: dict[str, Any] = {"ss": 1.0, "gps": shares @ (loads > 0)}
    lone_user = (weighted * (shares[:, None] + model.rival_weight(loads))).sum(axis=1)
    crowded = weighted @ aggregate

    def with_users(values: FloatArray) -> FloatArray:
        return np.where(total > 0, values.T, np.nan).T

    return Analysis(
        load=total,
        relative_load=with_users(relative),
        aggregate_load=aggregate,
        norm=with_users(norm),
        aggregate_norm=aggregate_norm,
        angle=_angle(_ratio_or_nan(relative, norm[:, None]), _ratio_or_nan(aggregate, aggregate_norm)),
        mean_btd={rule: with_users(btd[rule]) for rule in RULES},
        asymptotic_btd=with_users(total / shares * crowded),
        gain={rule: _ratio_or_nan(btd[rule], btd["scpf"]) for rule in RIVAL_RULES},
        light_load_gain={rule: _ratio_or_nan((weighted * busy[rule]).sum(axis=1), lone_user) for rule in RIVAL_RULES},
        heavy_load_gain={
            rule: _ratio_or_nan((weighted * relative * ever_busy[rule]).sum(axis=1), crowded) for rule in RIVAL_RULES
        },
        normalized_btd={rule: normalized[rule] for rule in RULES},
        overall_gain={rule: float(_ratio_or_nan(overall[rule], overall["scpf"])) for rule in RIVAL_RULES},
        heavy_load_overall_gain={
            rule: float(_ratio_or_nan((shares @ (relative**2 * ever_busy[rule])).sum(), aggregate_norm**2))
            for rule in RIVAL_RULES
        },
    )


def checked_admission(model: LoadModel, admission: Any) -> FloatArray:
    """(V, B), with ones by default and for fixed populations."""
    if admission is None:
        return np.ones(model.shape)
    return np.where(model.population[:, None] > 0, 1, check_finite(admission, model.shape, "admission").clip(0, 1))


def loads_and_delays(model: LoadModel, admission: Any) -> tuple[FloatArray, FloatArray]:
    """ρ and δρ, both (V, B)."""
    admission = checked_admission(model, admission)
    return model.loads(admission), np.einsum("vbj,vj->vb", model.delay_matrix, admission)


def _angle(a: FloatArray, b: FloatArray) -> FloatArray:
    """In degrees, between unit vectors. Unlike an arccosine, this stays accurate near 0."""
    return np.degrees(2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1)))


def _ratio_or_nan(numerator: Any, denominator: Any) -> FloatArray:
    """A ratio that is NaN where it is undefined."""
    return np.where(denominator > 0, ratio(numerator, denominator), np.nan)
