"""Section V-B: what slices carry under static slicing, and how much more under SCPF."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scpf_baselines.equilibrium import Equilibrium, ModelLike, as_model, saturated_profile, solve_equilibrium
from scpf_env import LoadModel
from scpf_env.support import FloatArray


@dataclass(frozen=True, eq=False)
class SaturatedGain:
    r"""The result of `saturated_load_gain`: how much more load SCPF carries than static slicing, and why (Eq. 30).

    Each array has shape (V,). The gain is the product of the other two. It is infinite for a slice that only SCPF can
    serve, which is one whose share $s$ and normalized target $\tilde{d}$ have $s \tilde{d} \le 1$.

    Attributes:
        gain: the carried load under SCPF (Theorem 5) divided by that under static slicing (Theorem 6).
        shaping: the factor that comes from where the slices put their load. In the symbols of `Analysis`, it is $\Vert
            \tilde{\rho}^{SS} \Vert^2 / \langle \tilde{g}, \tilde{\rho} \rangle$. It is 1 if every slice can spread its
            load evenly.
        multiplexing: the factor that comes from using what other slices leave idle, $s (\tilde{d} - 1) / (s \tilde{d} -
            1)$. If `shaping` is 1, this is the whole gain (Corollary 4, Eq. 31).
    """

    gain: FloatArray
    shaping: FloatArray
    multiplexing: FloatArray


def static_slicing_optimum(scenario: ModelLike = "paper-game", method: str = "exact") -> Equilibrium:
    """Return each slice's best admission under static slicing, whichever rule the scenario uses itself.

    `method` is as in `solve_equilibrium`: "high-load" solves the paper's problem ACSS, and "saturated" is Theorem 6.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.static_slicing_optimum("tiny").carried_load.round(2).tolist()
        [16.0, 20.0]
    """
    return solve_equilibrium(replace(as_model(scenario), sharing="ss"), method)


def load_gain(scenario: ModelLike = "paper-game", method: str = "exact") -> FloatArray:
    """Return each slice's load at SCPF's equilibrium, divided by its load at the optimum of static slicing.

    Both are found with `method`, as in `solve_equilibrium`. The gain is infinite for a slice that only SCPF can serve,
    and NaN for a slice that has users under neither rule. Static slicing cannot serve a slice whose share times its
    `normalized_btd_target` is at most 1.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.load_gain("tiny").round(2).tolist()
        [1.09, 1.08]
    """
    model = as_model(scenario)
    shared = solve_equilibrium(replace(model, sharing="scpf"), method)
    return gain_ratio(shared.carried_load, static_slicing_optimum(model, method).carried_load)


def saturated_load_gain(scenario: ModelLike = "paper-game") -> SaturatedGain:
    """Return the limit of `load_gain(scenario, "high-load")` as all arrival rates grow (Eq. 30).

    Only the mobility, the shares and the targets matter, so the scenario's own arrival rates may be low.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.saturated_load_gain("tiny").gain.round(2).tolist()
        [1.12, 1.1]
    """
    model = as_model(scenario)
    gain = gain_ratio(_saturated_load(replace(model, sharing="scpf")), _saturated_load(replace(model, sharing="ss")))
    shares = model.shares
    target = model.normalized_btd_target
    multiplexing = gain_ratio((shares * (target - 1)).clip(0), (shares * target - 1).clip(0))
    return SaturatedGain(gain, gain_ratio(gain, multiplexing), multiplexing)


def _saturated_load(model: LoadModel) -> FloatArray:
    shapers, profile = saturated_profile(model)
    return np.array([shaper.plays / y.reciprocal_load for shaper, y in zip(shapers, profile, strict=True)])


def gain_ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator
