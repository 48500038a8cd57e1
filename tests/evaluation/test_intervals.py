import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from scpf_baselines import solve_equilibrium
from scpf_baselines.rollouts.episodes import BURN_IN, RolloutPlan, make_plan, turnover_time
from scpf_baselines.rollouts.intervals import Estimate, mean_of, ratio_of_sums, verdicts
from scpf_baselines.rollouts.playing import play
from scpf_env import load_model
from scpf_env.envs.core.policy import Lineup

TRIALS, RUNS = 150, 16


@pytest.fixture(scope="module")
def trials(game):
    """Many evaluations of the equilibrium and, on the same traffic, of admitting everyone: (runs, trials, V) each."""
    scenario, plan = game(), RolloutPlan(RUNS * TRIALS, 100, 0, 0)
    played = [
        play(scenario, Lineup(scenario, a), plan) for a in (solve_equilibrium(scenario).admission, np.ones((2, 3)))
    ]
    names = ("carried_load", "measure", "admitted", "blocked")
    return [[getattr(sums, name).reshape(RUNS, TRIALS, 2) for name in names] for sums in played]


def test_intervals_cover_the_true_values_95_times_in_100(game, trials):
    (load, btd, admitted, blocked), (all_load, all_btd, _, _) = trials
    eq, offered = solve_equilibrium(game()), load_model(game()).carried_load(np.ones((2, 3)))
    arrivals = np.array([slice_.arrival_rate for slice_ in game().slices])
    for estimate, truth in (
        (mean_of(load), [14.48503, 7.38826]),
        (ratio_of_sums(btd, load), 1),
        (ratio_of_sums(all_btd, all_load), [1.33091 / 1.2, 2.59893 / 1.5]),
        (ratio_of_sums(all_load, load), offered / eq.carried_load),
        (ratio_of_sums(blocked, admitted + blocked), 1 - (arrivals * eq.admission).sum(1) / arrivals.sum(1)),
    ):
        covered = np.abs(estimate.value - truth) <= estimate.margin()
        assert covered.mean() == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / covered.size))


def test_noise_does_not_condemn_the_equilibrium_nor_excuse_an_overshoot(trials):
    (load, btd, _, _), _ = trials
    at_target, over = (np.array(verdicts(ratio_of_sums(f * btd, load))) for f in (1, 1.01))
    assert (at_target == "infeasible").sum() <= 2  # 0.3 expected
    assert (over == "feasible").mean() <= 0.025 + 3 * np.sqrt(0.025 / over.size)


@pytest.mark.parametrize(
    ("ratio", "spread", "verdict"),
    [
        (0.9, 0.05, "feasible"),
        (1.004, 1e-6, "feasible"),
        (1.006, 1e-6, "infeasible"),
        (1.0, 0.1, "undecided"),
        (1.03, 0.1, "undecided"),
        (1.2, 0.1, "infeasible"),
    ],
)
def test_the_verdict_weighs_the_overshoot_against_the_noise(ratio, spread, verdict):
    assert verdicts(Estimate(np.array([ratio]), spread * np.tile([[1.0], [-1.0]], (8, 1)))) == (verdict,)


@given(st.lists(st.floats(0, 100), min_size=2, max_size=30), st.floats(0.1, 10))
def test_a_ratio_with_a_constant_denominator_has_students_interval(values, denominator):
    values = np.array(values)
    estimate = ratio_of_sums(values, np.full(len(values), denominator))
    expected = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values) / denominator
    assert estimate.value == pytest.approx(values.mean() / denominator)
    assert estimate.margin() == pytest.approx(expected, abs=1e-9)


def test_btd_is_a_ratio_of_sums_not_a_mean_of_ratios():
    assert ratio_of_sums(np.array([1.0, 27.0]), np.array([1.0, 9.0])).value == pytest.approx(2.8)


@pytest.mark.parametrize("stay", [0, 0.9, 0.99])
def test_burn_in_follows_the_routing(game, stay):
    """Sojourns of 100 s that repeat with a probability add up to an exponential stay."""
    scenario = game({"mean_sojourn": 100, "routing": stay * np.eye(3)})
    assert turnover_time(scenario) == pytest.approx(100 / (1 - stay), rel=0.05)
    assert make_plan(scenario).burn_in * 10 >= BURN_IN * 100 / (1 - stay) * 0.999


def test_burn_in_outlasts_heavy_tailed_stays(game):
    scenario = game({"mean_sojourn": 100, "routing": 0, "sojourn_law": "lognormal", "sojourn_cv": 2})
    seconds, sigma = make_plan(scenario).burn_in * 10, np.sqrt(np.log(5))
    stays = stats.lognorm(sigma, scale=100 * np.exp(-(sigma**2) / 2))
    still_there = stays.expect(lambda x: x - seconds, lb=seconds) / 100
    assert np.exp(-BURN_IN) / 2 < still_there <= np.exp(-BURN_IN)
