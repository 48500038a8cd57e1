"""Section III: Theorem 1, the corollaries, and the simulator's agreement with them."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from scpf_baselines.theory import analyze, simulate_gains, user_btd
from tests.core.games import small_cellular, theorem_1, worked_example
from tests.theory.networks import random_loads, seeds, still

ROUNDING = 1e-9


def analysis(loads, shares, delta):
    return analyze(still(loads, shares, delta=delta))


def scaled(loads, factor, only=slice(None)):
    loads = loads.copy()
    loads[only] *= factor
    return loads


def test_the_worked_example_has_its_known_btd():
    assert_allclose(analyze(worked_example()).mean_btd["scpf"], [1.33091, 2.59893], rtol=1e-5)


@pytest.mark.parametrize("rule", ["scpf", "ss", "gps"])
def test_mean_btd_under_an_admission_is_theorem_1(rule):
    admission = [[0.9, 0.2, 0.5], [0.1, 1, 0.3]]
    expected = theorem_1(worked_example(sharing=rule), admission)[1]
    assert_allclose(analyze(worked_example(), admission).mean_btd[rule], expected)


@given(seeds)
def test_gains_are_equations_8_and_9_as_printed(seed):
    loads, shares, delta = random_loads(seed)
    result, total = analysis(loads, shares, delta), loads.sum(axis=1)
    relative = loads / total[:, None]
    active = (shares * (1 - np.exp(-total))) @ relative
    for v, (s, rho, r, d) in enumerate(zip(shares, total, relative, delta, strict=True)):
        idle = np.delete(shares, v) @ np.exp(-np.delete(loads, v, axis=0))
        below = s * d @ r - s * (1 - (rho + 1) * np.exp(-rho)) * d @ r**2 + (rho + 1) * active @ (d * r)
        assert result.gain["ss"][v] == pytest.approx((rho * d @ r**2 + d @ r) / below)
        assert result.gain["gps"][v] == pytest.approx((rho * (d * (1 - idle)) @ r**2 + (d * r) @ (1 - idle)) / below)


@given(seeds)
def test_the_gain_over_ss_falls_with_a_slices_own_load_from_a_limit_above_1(seed):
    loads, shares, delta = random_loads(seed)
    limit = analysis(loads, shares, delta).light_load_gain["ss"]
    gains = [analysis(scaled(loads, factor, 0), shares, delta).gain["ss"][0] for factor in (1e-3, 0.3, 1, 3, 100)]
    assert (limit >= 1 - ROUNDING).all()
    assert (np.diff([limit[0], *gains]) <= ROUNDING).all()


@given(seeds)
def test_the_gain_over_ss_is_at_least_its_heavy_load_limit_and_the_gain_over_gps(seed):
    result = analysis(*random_loads(seed))
    assert (result.gain["ss"] >= result.heavy_load_gain["ss"] - ROUNDING).all()
    assert (result.gain["ss"] >= result.gain["gps"] - ROUNDING).all()


@given(seeds)
def test_the_limits_are_what_the_gains_tend_to(seed):
    loads, shares, delta = random_loads(seed)
    loads /= loads.sum(axis=1, keepdims=True)
    result, light = analysis(loads, shares, delta), analysis(scaled(loads, 1e-8, 0), shares, delta)
    heavy = analysis(scaled(loads, 1e5), shares, delta)
    for rule in ("ss", "gps"):
        assert light.gain[rule][0] == pytest.approx(result.light_load_gain[rule][0], rel=1e-6)
        assert_allclose(heavy.gain[rule], result.heavy_load_gain[rule], rtol=2e-3)
        assert heavy.overall_gain[rule] == pytest.approx(result.heavy_load_overall_gain[rule], rel=2e-3)
    assert_allclose(heavy.asymptotic_btd, heavy.mean_btd["scpf"], rtol=2e-3)
    assert_allclose(analysis(scaled(loads, 1e-8), shares, delta).gain["gps"], 1, rtol=1e-6)


@given(seeds)
def test_btd_rises_with_a_slices_load_and_falls_with_its_share(seed):
    loads, shares, delta = random_loads(seed)
    richer = scaled(shares, 2, 0)
    before, busier = analysis(loads, shares, delta), analysis(scaled(loads, 2, 0), shares, delta)
    favoured = analysis(loads, richer / richer.sum(), delta)
    for rule, btd in before.mean_btd.items():
        assert favoured.mean_btd[rule][0] - ROUNDING <= btd[0] < busier.mean_btd[rule][0]


@given(seeds)
def test_overall_heavy_load_gains_are_at_least_1(seed):
    gains = analysis(*random_loads(seed)).heavy_load_overall_gain
    assert 1 - ROUNDING <= gains["gps"] <= gains["ss"] + ROUNDING


@given(seeds)
def test_with_equal_capacities_the_heavy_load_gain_follows_from_norms_and_angle(seed):
    loads, shares, _ = random_loads(seed)
    result = analysis(loads, shares, 0.2)
    expected = result.norm / (result.aggregate_norm * np.cos(np.radians(result.angle)))
    assert_allclose(result.heavy_load_gain["ss"], expected)
    assert_allclose(result.normalized_btd["gps"], result.mean_btd["gps"] * shares / (0.2 * result.load))


def test_aligned_slices_gain_nothing_at_heavy_load_and_orthogonal_ones_gain_v():
    aligned, orthogonal = analyze(still([[1, 2, 3], [2, 4, 6]])), analyze(still(np.eye(3)))
    assert aligned.heavy_load_overall_gain == pytest.approx({"ss": 1, "gps": 1})
    assert orthogonal.heavy_load_overall_gain == pytest.approx({"ss": 3, "gps": 1})


def test_a_slice_with_no_users_has_no_gain_and_leaves_the_others_defined():
    result = analyze(still([[0, 0], [1, 3]]))
    assert np.isnan([result.gain["ss"][0], result.angle[0], result.mean_btd["scpf"][0]]).all()
    assert result.gain["ss"][1] == pytest.approx(2) == result.overall_gain["ss"]
    assert np.isnan(analyze(still([[0, 0]])).overall_gain["gps"])


@pytest.mark.parametrize(
    "scenario",
    [worked_example(), small_cellular({"population": 2}, {"population": 5})],
    ids=["poisson", "fixed"],
)
def test_simulated_gains_follow_the_formulas(scenario):
    expected, measured = analyze(scenario), simulate_gains(scenario, runs=4000)
    for rule in ("ss", "gps"):
        assert (np.abs(measured.gain[rule] - expected.gain[rule]) <= 2 * measured.gain_ci[rule]).all()
        assert (measured.gain_ci[rule] < 0.02).all()
        assert measured.overall_gain[rule] == pytest.approx(expected.overall_gain[rule], rel=0.02)


def test_the_poisson_formula_overstates_the_btd_of_small_fixed_populations():
    scenario = small_cellular({"population": 2}, {"population": 5})
    measured = simulate_gains(scenario, runs=2000).mean_btd["ss"]
    assert_allclose(measured, analyze(scenario).mean_btd["ss"], rtol=0.04)
    assert (analyze(scenario, poisson=True).mean_btd["ss"] > 1.08 * measured).all()


def test_one_user_has_the_same_channel_under_every_rule():
    series = user_btd(small_cellular({"population": 1}, {"population": 1}), "slice_1", seconds=300)
    assert len(series["scpf"]) == 300
    assert_allclose(series["gps"], series["scpf"])  # lone users of equal slices have equal weights
    assert set((series["ss"] / series["scpf"]).round(9)) == {1, 2}  # the other user is here, or elsewhere


def test_a_users_series_ends_when_it_leaves():
    lengths = {len(btd) for btd in user_btd(still([[20, 20]]), seconds=500).values()}
    assert len(lengths) == 1 and 0 < lengths.pop() < 100
    with pytest.raises(ValueError, match="slice_0 has no user"):
        user_btd(still([[0, 0], [1, 1]]))
