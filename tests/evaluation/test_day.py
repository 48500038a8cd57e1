"""The equilibrium of a day, in which a target binds the mean over all periods."""

import dataclasses

import numpy as np
import pytest
from scipy import optimize

from scpf_baselines import compare, solve_day, solve_equilibrium
from scpf_baselines.equilibrium import Day, settle
from scpf_baselines.rollouts import make_plan, play
from scpf_baselines.rules.static import period_nash
from scpf_env import StaticPolicy, load_model, load_scenario
from scpf_env.envs import Lineup
from tests.core.games import random_game


def best_by_slsqp(day, admission, v, mean_btd):
    """The most load that SciPy finds for one slice over all periods and sectors, relative to its own."""

    def with_own(own):
        changed = admission.copy()
        changed[:, v] = own.reshape(len(admission), -1).clip(0, 1)
        return changed

    scale = day.carried_load(admission)[v]
    found = optimize.minimize(
        lambda own: -day.carried_load(with_own(own))[v] / scale,
        0.9 * admission[:, v].ravel(),
        bounds=optimize.Bounds(0, 1),
        constraints={"type": "ineq", "fun": lambda own: 1 - mean_btd(with_own(own))[v] / day.btd_target[v]},
        method="SLSQP",
    )
    is_met = mean_btd(with_own(found.x))[v] <= day.btd_target[v] * (1 + 1e-5)
    return -found.fun * is_met


@pytest.mark.parametrize("seed", range(1, 13))
def test_an_independent_optimiser_finds_no_deviation_over_random_days(seed):
    model = load_model(random_game(seed, 3, 4) | {"sharing": ("scpf", "gps", "ss")[seed % 3]})
    factors = np.random.default_rng(seed).lognormal(0, 1, (3, model.shape[0], 1, model.shape[1]))
    factors[0, 0] *= seed % 4 > 0  # sometimes nobody arrives in a period
    models = [
        dataclasses.replace(model, load_matrix=model.load_matrix * f, delay_matrix=model.delay_matrix * f)
        for f in factors
    ]

    def mean_btd(admission):
        sums, loads = np.sum(
            [(m.sector_btd_sum(a), m.loads(a)) for m, a in zip(models, admission, strict=True)], (0, 3)
        )
        return sums / np.maximum(loads, 1e-300)

    admission = settle(day := Day(models)).admission
    assert (mean_btd(admission) <= model.btd_target * (1 + 1e-9)).all()
    for v in np.flatnonzero(day.carried_load(admission)):
        assert best_by_slsqp(day, admission, v, mean_btd) <= 1 + 1e-4


def test_with_one_period_the_day_is_the_ordinary_game():
    np.testing.assert_array_equal(solve_day("tiny").admission, [solve_equilibrium("tiny").admission])


@pytest.mark.parametrize("law", ["exponential", "deterministic", "lognormal"])
def test_calls_that_outlast_their_period_are_counted(one_site, law):
    quiet, busy = {"arrival_factor": 0.2}, {"arrival_factor": 1.8}
    slices = ({"arrival_rate": 1.0, "duration_law": law, "periods": each} for each in ([quiet, busy], [busy, quiet]))
    scenario = one_site(*slices, period_duration=60)
    day, everyone = Day.of(scenario), np.ones((2, 2, 3))
    btd = play(scenario, Lineup(scenario, everyone), make_plan(scenario, 64, burn_in=0)).target_ratio
    assert (np.abs(day.mean_btd(everyone) / day.btd_target - btd.value) < 2 * btd.margin()).all()
    assert (Day(day.models).mean_btd(everyone) > 1.1 * day.mean_btd(everyone)).all()


def test_rush_hour_has_one_price_a_slice_and_leaves_no_btd_unused():
    scenario = load_scenario("rush-hour")
    day, eq = Day.of(scenario), solve_day(scenario)
    assert eq.nash_conv < 1e-5 and eq.mean_btd == pytest.approx(eq.btd_target, rel=1e-5)
    steady, more = day.steady(eq.admission), 1e-6 * ((eq.admission > 0.01) & (eq.admission < 0.99))
    for v, own in enumerate(np.eye(3)[:, :, None]):
        after = eq.admission + more * own
        added = (day.loads(after) - day.loads(eq.admission)).sum(axis=2)[:, v]
        cost = (day.btd_sums(after) - day.btd_sums(eq.admission))[:, v] / steady.btd_target[v] - added
        assert (added / cost)[added > 0] == pytest.approx(eq.prices[v], rel=1e-3)


def test_the_audit_sees_that_meeting_the_target_in_every_period_is_no_equilibrium(day):
    each = StaticPolicy(day, period_nash(day).admission)
    nash, other = compare(day, [each], runs=32).evaluations.values()
    assert nash.score.tolist() == [1, 1] and nash.feasible and nash.nash_conv == 0
    assert other.nash_conv - other.nash_conv_ci > 0.02
