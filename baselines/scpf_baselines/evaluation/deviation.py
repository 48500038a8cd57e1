"""NashConv of a policy: what each slice could gain by playing something else while the others keep theirs."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from scpf_baselines.equilibrium import Responder, audit, trim
from scpf_baselines.rollouts import INFEASIBLE, Estimate, Plan, Sums, log, play, ratio_of_sums, verdicts
from scpf_env import LoadModel, Scenario, StaticPolicy, load_model
from scpf_env.envs import Lineup
from scpf_env.simulation import default_prices
from scpf_env.support import FloatArray

EXACT, STATIC_BOUND, TRAINED_BOUND = "exact", "static-lower-bound", "trained-lower-bound"
UNBOUNDED, NO_EQUILIBRIUM = "unbounded", "not-defined"
NEGLIGIBLE = 1e-3  # a response that the load model expects to gain less than this is not simulated


class NashConv(NamedTuple):
    kind: str
    value: float | None = None
    margin: float | None = None


class Played(NamedTuple):
    """A profile, and how it fared."""

    scenario: Scenario
    policies: dict[str, Any]
    plan: Plan
    start: FloatArray
    sums: Sums
    label: str

    def instead(self, v: int, policy: Any) -> Sums:
        """The same runs, with slice `v` deviating."""
        label = f"{self.label}, a response by slice_{v}"
        log.info("%s", label)
        lineup = Lineup(self.scenario, self.policies | {f"slice_{v}": policy})
        return play(self.scenario, lineup, self.plan, self.start, label)


def measure_nash_conv(played: Played, verdict: tuple[str, ...], responses: list[tuple[str, Any]]) -> NashConv:
    """Exact if the profile is static and time plays no part; otherwise the best of some deviations, simulated."""
    scenario, runs = played.scenario, played.plan.runs
    if INFEASIBLE in verdict:
        return NashConv(INFEASIBLE)
    if scenario.sharing == "gps" and not responses:
        return NashConv(NO_EQUILIBRIUM)
    model, static = load_model(scenario), Lineup(scenario, played.policies).static
    found: list[list[Estimate]] = [[_certain(0.0, runs)] for _ in scenario.agents]
    is_exact = scenario.num_periods == 1 and not np.isnan(static).any()
    if scenario.sharing != "gps":
        exact = audit(model, trim(model, static[0].clip(0, 1))).gains if is_exact else None
        for v in np.flatnonzero(model.population == 0).tolist():
            found[v].append(_static_gain(played, static, v) if exact is None else _certain(exact[v], runs))
    for agent, policy in responses:
        v = scenario.agents.index(agent)
        if not model.population[v]:
            found[v].append(_gain(played, played.instead(v, policy), v, default_prices(model)[v]))
    best = [max(gains, key=lambda gain: float(gain.value)) for gains in found]
    total = Estimate._make(np.sum(parts, axis=0) for parts in zip(*best, strict=True))
    if not np.isfinite(total.value):
        return NashConv(UNBOUNDED)
    kind = TRAINED_BOUND if responses else EXACT if is_exact else STATIC_BOUND
    return NashConv(kind, float(total.value), float(total.margin()))


def _certain(gain: float, runs: int) -> Estimate:
    return Estimate(np.asarray(gain), np.zeros(runs))


def _static_gain(played: Played, static: FloatArray, v: int) -> Estimate:
    """The gain from the best response to the others' mean weight in each period.

    Others who react to the deviation can push it over its target. It is then solved once more, for a tighter one.
    """
    scenario, sums = played.scenario, played.sums
    models = [load_model(scenario, period) for period in range(scenario.num_periods)]
    weights = sums.weight.sum(axis=1) - sums.weight[:, v]
    carried = sums.carried_load[:, v].mean()
    if not np.isnan(static).any():
        weights = np.array([m.rival_weight(m.loads(a))[v] for m, a in zip(models, static, strict=True)])
        carried = np.mean([m.carried_load(a)[v] for m, a in zip(models, static, strict=True)])
    for _ in range(2):
        best = [Responder(model, v).respond(weight, 1e-6) for model, weight in zip(models, weights, strict=True)]
        if np.mean([response.carried_load for response in best]) <= carried * (1 + NEGLIGIBLE):
            break
        admission = np.array([[response.admission] * scenario.num_slices for response in best])
        deviated = played.instead(v, StaticPolicy(scenario, admission))
        if verdicts(deviated.btd_ratio)[v] != INFEASIBLE:
            return _gain(played, deviated, v, max(response.price for response in best))
        models = [_tightened(model, deviated.btd_ratio.value[v]) for model in models]
    return _certain(0.0, played.plan.runs)


def _tightened(model: LoadModel, factor: float) -> LoadModel:
    return dataclasses.replace(model, btd_target=model.btd_target / factor)


def _gain(played: Played, deviated: Sums, v: int, price: float) -> Estimate:
    """The relative load that a deviation adds: nothing if it is infeasible, and less `price` times any overshoot."""
    before, after = played.sums.carried_load[:, v], deviated.carried_load[:, v]
    if verdicts(deviated.btd_ratio)[v] == INFEASIBLE:
        return _certain(0.0, len(before))
    if not (before.any() and played.sums.admitted[:, v].any()):  # any load then is left over from the start
        return _certain(np.inf if deviated.admitted[:, v].any() else 0.0, len(before))
    cost = deviated.btd_load[:, v] - after
    return ratio_of_sums(after - price * cost * (cost.sum() > 0) - before, before)
