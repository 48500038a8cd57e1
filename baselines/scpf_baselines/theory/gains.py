"""Section III: the mean BTD under the three sharing rules, SCPF's gains, and the geometry that explains them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scpf_baselines.equilibrium import ModelLike, as_model
from scpf_env import LoadModel
from scpf_env.scenario import Sharing
from scpf_env.support import FloatArray, check_finite, ratio

RULES: tuple[Sharing, ...] = ("scpf", "ss", "gps")
RIVAL_RULES = RULES[1:]


@dataclass(frozen=True, eq=False)
class Analysis:
    r"""The result of `analyze`: each slice's mean BTD under the three sharing rules (Section III).

    The dicts have the rules' names as keys. SCPF's **gain** over a rule is the mean BTD under that rule divided by the
    mean BTD under SCPF. Arrays have shape (V,) unless stated. For a slice with no users, every entry but `load` is NaN.

    Attributes:
        load: each slice's mean number of users.
        relative_load: the fraction of a slice's users who are in each sector, $\tilde{\rho}$, of shape (V, B).
        aggregate_load: the mean of the slices' relative loads, weighted by their shares, $\tilde{g} = \sum_v s_v
            \tilde{\rho}_v$, of shape (B,).
        norm: how concentrated a slice's users are, $\Vert \tilde{\rho} \Vert$. It is 1 if all are in one sector.
        aggregate_norm: the same for the aggregate load, $\Vert \tilde{g} \Vert$.
        angle: the angle between $\tilde{g}$ and $\tilde{\rho}$, in degrees. It is large if the slice's users are not
            where the others are.
        mean_btd: the mean BTD under each rule, in s/Mbit (Theorem 1; Eq. 4, 6 and 7).
        asymptotic_btd: the leading term of SCPF's mean BTD at high load, in s/Mbit (Eq. 5).
        gain: SCPF's gain over each of the other rules (Corollaries 1 and 2; Eq. 8 and 9).
        light_load_gain: the limit of the gain as the slice's own load vanishes while the others keep theirs.
        heavy_load_gain: the limit of the gain as all loads grow. The limits over GPS and over SS differ only if some
            slice has no load in some sector.
        normalized_btd: the mean BTD if every peak rate were 1, multiplied by the slice's share and divided by its load
            (Eq. 10 and 11).
        overall_gain: the gain in the mean of all slices' `normalized_btd`, weighted by their shares (Eq. 12 and 13).
        heavy_load_overall_gain: the limit of the overall gain as all loads grow (Corollary 3; Eq. 14).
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


def analyze(scenario: ModelLike = "paper-game", admission: Any = None, *, poisson: bool = False) -> Analysis:
    r"""Compare the mean BTD under the three sharing rules at a scenario's loads, whichever rule it uses itself.

    Theorem 1 assumes that the numbers of users are Poisson. If a slice has a fixed population of $N$, a user sees only
    $N - 1$ others of its slice. With the slice's share $s$ and its rivals $u$, a user's mean slowdown in sector $b$
    (the bracket of Eq. 4) then becomes

    $$
    1 + (N - 1) \tilde{\rho}_b + \frac{N}{s} \sum_u s_u \tilde{\rho}_{u,b}
    $$

    Args:
        scenario: the game, given as a `LoadModel`, a `Scenario`, or anything that `load_scenario` takes.
        admission: the admission probabilities, of shape (V, B). By default everyone is admitted.
        poisson: whether to treat a fixed population as a Poisson one with the same mean, as the paper's formulas do.
            That counts one user too many in a user's own slice.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.analyze("tiny").gain["ss"].round(2).tolist()
        [1.09, 0.97]
    """
    model = as_model(scenario)
    loads, delays = loads_and_delays(model, admission)
    if poisson:
        model = replace(model, population=np.zeros(len(loads)))

    # Where each slice's users are: ρ̃ is `relative`, δ ρ̃ is `weighted`, and g̃ is `aggregate`.
    shares = model.shares
    total = loads.sum(axis=1)
    relative = ratio(loads, total[:, None])
    weighted = ratio(delays, total[:, None])
    aggregate = shares @ relative
    norm = np.linalg.norm(relative, axis=1)
    aggregate_norm = float(np.linalg.norm(aggregate))

    # Theorem 1 under each rule, then Eq. 10 to 13.
    slowdown = {rule: replace(model, sharing=rule).slowdown(loads) for rule in RULES}
    btd = {rule: (weighted * slowdown[rule]).sum(axis=1) for rule in RULES}
    normalized = {rule: shares * _ratio_or_nan((relative * slowdown[rule]).sum(axis=1), total) for rule in RULES}
    overall = {rule: np.nansum(shares * normalized[rule]) for rule in RULES}

    # The limits of the gains. `busy` is 1 − s̄, the share that is not idle in a sector at these loads, and `ever_busy`
    # is the same once the loads have grown without bound.
    busy: dict[str, Any] = {"ss": 1.0, "gps": slowdown["gps"] / slowdown["ss"]}
    ever_busy: dict[str, Any] = {"ss": 1.0, "gps": shares @ (loads > 0)}
    lone_user = (weighted * (shares[:, None] + model.rival_weight(loads))).sum(axis=1)
    crowded = weighted @ aggregate

    light_load_gain = {}
    heavy_load_gain = {}
    heavy_load_overall_gain = {}
    for rule in RIVAL_RULES:
        light_load_btd = (weighted * busy[rule]).sum(axis=1)
        heavy_load_btd = (weighted * relative * ever_busy[rule]).sum(axis=1)
        heavy_load_overall = (shares @ (relative**2 * ever_busy[rule])).sum()
        light_load_gain[str(rule)] = _ratio_or_nan(light_load_btd, lone_user)
        heavy_load_gain[str(rule)] = _ratio_or_nan(heavy_load_btd, crowded)
        heavy_load_overall_gain[str(rule)] = float(_ratio_or_nan(heavy_load_overall, aggregate_norm**2))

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
        light_load_gain=light_load_gain,
        heavy_load_gain=heavy_load_gain,
        normalized_btd={rule: normalized[rule] for rule in RULES},
        overall_gain={rule: float(_ratio_or_nan(overall[rule], overall["scpf"])) for rule in RIVAL_RULES},
        heavy_load_overall_gain=heavy_load_overall_gain,
    )


def checked_admission(model: LoadModel, admission: Any) -> FloatArray:
    """Return a valid admission, (V, B). It admits everyone by default, and always in a fixed population."""
    if admission is None:
        return np.ones(model.shape)
    given = check_finite(admission, model.shape, "admission").clip(0, 1)
    return np.where(model.population[:, None] > 0, 1, given)


def loads_and_delays(model: LoadModel, admission: Any) -> tuple[FloatArray, FloatArray]:
    """Return the mean users, ρ, and the mean sum of their inverse peak rates, δρ. Both are (V, B)."""
    admission = checked_admission(model, admission)
    return model.loads(admission), np.einsum("vbj,vj->vb", model.delay_matrix, admission)


def _angle(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return the angle between unit vectors, in degrees. Unlike an arccosine, this stays accurate near 0."""
    return np.degrees(2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1)))


def _ratio_or_nan(numerator: Any, denominator: Any) -> FloatArray:
    """A ratio that is NaN where it is undefined."""
    return np.where(denominator > 0, ratio(numerator, denominator), np.nan)
