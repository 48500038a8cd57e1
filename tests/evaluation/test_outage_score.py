"""Scoring slices whose target is an outage: the charge, the verdict, deviations, and what a result reports."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import scpf_env
from scpf_baselines import compare, evaluate, make_policy, solve_equilibrium
from scpf_baselines.equilibrium import Day
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.evaluation.outage_excess import OutageCurve, outage_excess
from scpf_baselines.rollouts import Estimate, make_plan, verdicts
from scpf_cli.main import main
from tests.core.games import worked_example


def capped(cap, sharing="scpf", second=None):
    """The worked example with eight times its traffic, in which slice_0 caps its outage."""
    first, other = worked_example()["slices"]
    del first["btd_target"]
    first |= {"min_rate": 0.5, "max_outage": cap, "arrival_rate": 8 * np.array(first["arrival_rate"])}
    return scpf_env.load_scenario(worked_example(slices=[first, other | (second or {})], sharing=sharing))


def lone_sector(cap, arrival_rate=3.0):
    """One slice in one sector. A user is below its rate if it meets 10 others or more."""
    slice_ = {"share": 1, "min_rate": 1, "max_outage": cap, "mean_sojourn": 20, "reciprocal_capacity": 0.095}
    network = {"kind": "queueing", "sectors": 1}
    return scpf_env.load_scenario({"network": network, "slices": [slice_ | {"arrival_rate": arrival_rate}]})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0.002, 0.3), st.floats(1.01, 2.5), st.floats(0.05, 1))
def test_the_excess_is_that_of_poisson_loads(cap, target_ratio, admission):
    def load_with(outage):
        loads = np.linspace(1, 20, 20_001)
        return np.interp(outage, poisson.sf(9, loads), loads)

    curve = OutageCurve(Day.of(lone_sector(cap)), np.full((1, 1, 1), admission), 0)
    excess, slope = curve.excess(target_ratio)
    assert excess == pytest.approx(load_with(target_ratio * cap) / load_with(cap) - 1, abs=1e-4)
    assert slope == pytest.approx((curve.excess(target_ratio + 1e-3)[0] - excess) / 1e-3, rel=0.01)


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
@pytest.mark.parametrize("cap", [0.005, 0.1, 0.9])
def test_the_load_that_the_excess_leaves_meets_the_cap(cap, sharing):
    scenario = capped(cap, sharing)
    model = scpf_env.load_model(scenario)
    tried = 0
    for admission in np.random.default_rng(0).uniform(0.2, 1, (5, 2, 3)):
        target_ratio = model.target_ratio(admission)[0]
        if target_ratio > 1:
            excess, _ = outage_excess(Day.of(scenario), admission[None], 0, target_ratio)
            assert model.outage(admission * [[1 / (1 + excess)], [1]])[0] <= cap * (1 + 1e-5)
            tried += 1
    assert tried


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
@pytest.mark.parametrize("cap", [0.005, 0.1, 0.5, 0.9])
def test_no_static_overshoot_pays(cap, sharing):
    scenario = capped(cap, sharing)
    model = scpf_env.load_model(scenario)
    judge = Evaluator(scenario, make_plan(scenario, runs=8, steps=20))
    honest = solve_equilibrium(scenario).admission
    looser = [dataclasses.replace(model, max_outage=np.array([min(cap * by, 0.99), 0])) for by in (1.02, 1.08, 1.5)]

    for admission in [solve_equilibrium(each).admission[0] for each in looser] + [np.ones(3)]:
        result = judge.score({"slice_0": admission})
        if result.verdicts[0] == "feasible":  # the cap does not bind
            np.testing.assert_allclose(admission, honest[0], atol=1e-3)
            continue
        # The true loads leave the runs' noise out of it.
        gained = model.carried_load([admission, honest[1]])[0] / model.carried_load(honest)[0]
        assert gained > 1
        assert gained * result.score[0] / result.relative_load[0] < 1


class Floods:
    """Admits up to a limit on its users, and in a part of each episode's steps admits everyone."""

    def __init__(self, scenario, limit, flooded):
        self.users = scpf_env.ObservationLayout(scenario)["users"]
        self.unit = scpf_env.Simulator(scenario).load_scale[0]
        self.limit, self.flooded = limit, flooded

    def reset(self, seeds):
        self.step = 0

    def __call__(self, observations):
        self.step += 1
        room = self.limit - observations[:, self.users] * self.unit
        return np.where(self.step % 400 < 400 * self.flooded, 1.0, (room / 3).clip(0, 1))


@pytest.mark.parametrize(
    ("cap", "limits", "flooded"),
    [(0.02, np.linspace(7.5, 10, 6), [0]), (0.6, [9], np.linspace(0.1, 0.5, 5)), (0.85, [9], np.linspace(0.3, 0.9, 5))],
)
def test_no_overshoot_pays_for_a_policy_that_reacts(cap, limits, flooded):
    scenario = lone_sector(cap).model_copy(update={"ticks_per_step": 1})
    judge = Evaluator(scenario, make_plan(scenario, runs=64, steps=800, burn_in=0))
    results = [judge.score(Floods(scenario, limit, part)) for limit in limits for part in flooded]
    ratios, loads, scores = np.array([(r.adjusted_target_ratio, r.relative_load, r.score) for r in results])[..., 0].T

    assert ratios[0] < 1 < ratios[-2] and (np.diff(loads) > 0).all()
    honest = np.interp(1, ratios, loads)
    assert (scores[ratios > 1] < honest + np.array([r.score_ci[0] for r in results])[ratios > 1]).all()
    assert scores[-1] < honest


def test_a_policy_that_ignores_a_cap_scores_next_to_nothing():
    result = evaluate(lone_sector(0.01), "admit-all", runs=4, steps=20, nash_conv=False)
    assert result.relative_load[0] > 5 and result.score[0] < 0.01 and result.feasible is False


def test_the_tolerances_of_the_verdict_follow_the_exponent():
    noise = np.array([[1], [-1]] * 50) * np.full(3, 0.001)
    estimate = Estimate(np.array([1.004, 1.012, 1.02]), noise)
    assert verdicts(estimate) == ("feasible", "infeasible", "infeasible")
    assert verdicts(estimate, np.full(3, 3.0)) == ("feasible", "feasible", "infeasible")


def test_deviations_find_the_load_that_a_timid_slice_leaves():
    scenario = capped(0.05)
    admission = make_policy("nash", scenario).admission[0]
    brief = {"runs": 16, "steps": 100}
    assert evaluate(scenario, "nash", **brief).nash_conv == pytest.approx(0, abs=2e-3)

    timid = evaluate(scenario, admission * [[0.5], [1]], **brief)
    assert timid.nash_conv_kind == "exact" and timid.nash_conv == pytest.approx(1, abs=0.05)
    assert timid.nash_gap >= 0.49

    # The same as a function that wavers, so that the gain must be simulated.
    rng = np.random.default_rng(0)
    wavering = {"slice_0": lambda seen: np.tile(admission[0], (len(seen), 1)) * rng.uniform(0.49, 0.51)}
    simulated = evaluate(scenario, wavering, runs=64, steps=400)
    assert simulated.nash_conv == pytest.approx(1, abs=0.05 + 2 * simulated.nash_conv_ci)


def test_a_mixed_game_reports_each_slice_by_its_own_target():
    scenario = capped(0.05)
    model = scpf_env.load_model(scenario)
    comparison = compare(scenario, [], runs=64, steps=200, nash_conv=False)
    result = comparison.evaluations["nash"]

    assert (np.abs(result.target_ratio - 1) < 2 * result.target_ratio_ci).all()
    assert result.target_ratio == pytest.approx([result.outage[0] / 0.05, result.mean_btd[1] / 1.5])
    truth = model.mean_btd(solve_equilibrium(scenario).admission)
    assert (np.abs(result.mean_btd - truth) < 2 * result.mean_btd_ci).all()

    first, second = json.loads(json.dumps(comparison.rows, allow_nan=False))
    assert (first["btd_target"], first["btd_ratio"], second["outage"]) == (None, None, None)
    assert (first["outage"], second["btd_ratio"]) == (result.outage[0], second["target_ratio"])


def test_the_distribution_of_rates_is_that_of_a_shared_sector_with_no_min_rate():
    slice_ = {"share": 1, "btd_target": 9, "arrival_rate": 0.2, "mean_sojourn": 20, "reciprocal_capacity": 0.125}
    scenario = {"network": {"kind": "queueing", "sectors": 1}, "slices": [slice_]}
    result = evaluate(scenario, "admit-all", runs=256, nash_conv=False)

    # A user who meets n others has the rate 8 / (n + 1), and n is Poisson with the mean 4.
    assert result.rate_distribution.sum() == pytest.approx(1)
    for others in range(1, 8):
        at_least_so_fast = result.rate_distribution[0, result.rates > 8 / (others + 1.5)].sum()
        assert at_least_so_fast == pytest.approx(poisson.cdf(others, 4), abs=4 * 0.5 / np.sqrt(256 * 30))
    quantiles = [result.rate_p5[0], result.rate_p50[0], result.rate_p95[0]]
    assert quantiles[1:] == pytest.approx([8 / 5, 8 / 2], rel=0.012)
    assert 8 / 9.1 < quantiles[0] < 8 / 7.9  # the share with 8 others or more is 5.1%
    assert np.isnan(result.outage[0])


def test_the_command_gives_blocking_outage_and_rates_under_the_slices_names(tmp_path, capsys):
    scenario = capped(0.05, second={"name": "video"})
    scpf_env.save_scenario(scenario, file := tmp_path / "mixed.toml")
    brief = ["--runs", "4", "--steps", "20", "--no-nash-conv", "--policy", "admit-all"]
    assert main(["compare", str(file), *brief, "--figure", str(figure := tmp_path / "rates.svg")]) == 0

    lines = capsys.readouterr().out.splitlines()
    header = next(number for number, line in enumerate(lines) if "outage %" in line)
    result = evaluate(scenario, "nash", runs=4, steps=20, nash_conv=False)
    assert "target ratio" in lines[0] and max(map(len, lines)) <= 80
    assert (
        f"{100 * result.blocking[0]:.1f}±" in lines[header + 2]
        and f"{100 * result.outage[0]:.2f}±" in lines[header + 2]
    )
    assert "video" in lines[header + 3] and f"{result.rate_p50[1]:.3g}" in lines[header + 3]
    assert all(text in figure.read_text() for text in ("outage / max_outage", "mean BTD / target", "rate (Mbit/s)"))
