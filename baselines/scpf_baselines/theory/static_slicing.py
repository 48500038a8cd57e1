"""Section V-B: what slices carry under static slicing, and how much more under SCPF."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from scpf_baselines.equilibrium import Equilibrium, Game, as_model, saturated_profile, solve_equilibrium
from scpf_env import LoadModel
from scpf_env.support import FloatArray


@dataclass(frozen=True, eq=False)
class SaturatedGain:
    r"""SCPF's gain in carried load over static slicing when arrivals are plentiful (Eq. 30), and its two factors.

    Each has shape (V,). The gain is infinite for a slice that only SCPF can serve: one whose share $s$ and normalized
    target $\tilde{d}$ have $s \tilde{d} \le 1$.

    Attributes:
        gain: the carried load of Theorem 5 over that of Theorem 6.
        shaping: $\Vert \tilde{\rho}^{SS} \Vert^2 / \langle \tilde{g}, \tilde{\rho} \rangle$, as in `Analysis`.
            It is 1 if every slice can spread its load evenly.
        multiplexing: $s (\tilde{d} - 1) / (s \tilde{d} - 1)$, which is then the whole gain (Corollary 4, Eq. 31).
    """

    gain: FloatArray
    shaping: FloatArray
    multiplexing: FloatArray


def static_slicing_optimum(scenario: Game = "paper-game", method: str = "exact") -> Equilibrium:
    """Each slice's best admission under static slicing, whichever rule the scenario uses itself.

    `method` is as in `solve_equilibrium`: "high-load" solves the paper's problem ACSS, and "saturated" is Theorem 6.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.static_slicing_optimum("tiny").carried_load.round(2).tolist()
        [16.0, 20.0]
    """
    return solve_equilibrium(replace(as_model(scenario), sharing="ss"), method)


def load_gain(scenario: Game = "paper-game", method: str = "exact") -> FloatArray:
    """(V,): the load carried at SCPF's equilibrium over that at static slicing's optimum, both found by `method`.

    It is infinite for a slice that only SCPF can serve, and NaN for one that has users under neither rule. Static
    slicing cannot serve a slice whose share times its `normalized_btd_target` is at most 1.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.load_gain("tiny").round(2).tolist()
        [1.09, 1.08]
    """
    model = as_model(scenario)
    shared = solve_equilibrium(replace(model, sharing="scpf"), method)
    return gain_ratio(shared.carried_load, static_slicing_optimum(model, method).carried_load)


def saturated_load_gain(scenario: Game = "paper-game") -> SaturatedGain:
    """Eq. 30: the limit of `load_gain(scenario, "high-load")` as all arrival rates grow.

    Only the mobility, shares and targets matter, so the scenario need not be saturated itself.

    Examples:
        >>> from scpf_baselines import theory
        >>> theory.saturated_load_gain("tiny").gain.round(2).tolist()
        [1.12, 1.1]
    """
    model = as_model(scenario)
    gain = gain_ratio(_saturated_load(replace(model, sharing="scpf")), _saturated_load(replace(model, sharing="ss")))
    shares, target = model.shares, model.normalized_btd_target
    multiplexing = gain_ratio((shares * (target - 1)).clip(0), (shares * target - 1).clip(0))
    return SaturatedGain(gain, gain_ratio(gain, multiplexing), multiplexing)


def _saturated_load(model: LoadModel) -> FloatArray:
    shapers, profile = saturated_profile(model)
    return np.array([shaper.plays / y.reciprocal_load for shaper, y in zip(shapers, profile, strict=True)])


def gain_ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / denominator
