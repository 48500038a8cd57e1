"""Nothing is gained by breaking a target, and nothing much is lost by sitting on it."""

import dataclasses
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from scpf_baselines import best_response, compare, evaluate, make_policy, solve_equilibrium
from scpf_baselines.evaluation import Evaluator, interquartile_mean
from scpf_baselines.evaluation.charge import SEVERITY, btd_excess
from scpf_baselines.rollouts import certain, make_plan, mean_of, play
from scpf_baselines.rollouts.measurements import PER_RUN
from scpf_env import ObservationLayout, StaticPolicy, load_model, load_scenario
from scpf_env.envs import Lineup
from tests.core.games import random_game, theorem_1


def overshooting(scenario, excess):
    """The equilibrium for targets that are too high."""
    model = load_model(scenario)
    return solve_equilibrium(dataclasses.replace(model, btd_target=model.btd_target * (1 + excess))).admission


def as_function(scenario, admission, jitter=0.0):
    """With a jitter it cannot be recognised as static, so its BTD has to be estimated."""
    policy, rng = StaticPolicy(scenario, admission), np.random.default_rng(0)
    return lambda observations: policy(observations) * (1 - jitter * rng.random())


@pytest.fixture(scope="module")
def judges():
    scenarios = [load_scenario(name) for name in ("tiny", "micro")]
    return {scenario.name: Evaluator(scenario, make_plan(scenario, runs=96)) for scenario in scenarios}


def test_on_paper_game_one_percent_over_buys_nothing_and_is_not_feasible():
    admission = overshooting("paper-game", 0.01)
    ways = {"array": admission, "unrecognised": as_function("paper-game", admission, 1e-9)}
    nash, array, function = compare("paper-game", ways, nash_conv=False).evaluations.values()
    assert nash.score.tolist() == [1, 1, 1]
    assert (function.relative_load > 1.007).all() and (function.score < 1.003).all() and (array.score < 1.003).all()
    assert function.score == pytest.approx(array.score, abs=0.003)
    assert array.feasible is False and function.feasible is False
    assert (function.adjusted_btd_ratio_ci < function.btd_ratio_ci / 3).all()


@pytest.mark.parametrize("name", ["tiny", "micro"])
@pytest.mark.parametrize("excess", [0.003, 0.03, 0.1, 0.5])
def test_no_overshoot_beats_the_equilibrium(judges, name, excess):
    result = judges[name].score(overshooting(name, excess))
    assert (result.score <= 1.003).all() and result.feasible is False


def test_an_admission_scores_the_same_as_an_array_and_as_a_function(judges):
    for admission in (overshooting("tiny", 0.003), np.full((2, 4), 0.15)):
        array, function = (judges["tiny"].score(way) for way in (admission, as_function("tiny", admission)))
        assert function.score == pytest.approx(array.score, abs=0.001)
        assert function.verdicts == array.verdicts


def test_unused_btd_earns_nothing_and_nobody_scores_nothing(judges):
    timid = judges["tiny"].score(0.8 * solve_equilibrium("tiny").admission)
    assert timid.score == pytest.approx(timid.relative_load) and timid.score == pytest.approx([0.8, 0.8], abs=0.01)
    assert judges["tiny"].score(as_function("tiny", np.zeros((2, 4)))).score == pytest.approx([0, 0], abs=1e-3)


@settings(max_examples=40)
@given(seed=st.integers(0, 10_000), sharing=st.sampled_from(["scpf", "gps", "ss"]))
def test_the_load_left_after_the_charge_could_have_been_carried_within_the_target(seed, sharing):
    game = random_game(seed, 3, 6) | {"sharing": sharing}
    model = load_model(game)
    admission = np.random.default_rng(seed).random(model.shape)

    def thinned(kept):
        loads, btd = theorem_1(game, admission * np.append(kept, np.ones(len(admission) - 1))[:, None])
        return np.array([loads[0].sum()]), np.array([btd[0] / model.btd_target[0]])

    (_, btd), (_, lone) = thinned(1), thinned(1e-12)
    (kept,) = np.exp(-SEVERITY * btd_excess(certain(btd, 2), certain(lone, 2)).value)
    assert kept == 1 if btd <= 1 else kept < 1e-9 or thinned(kept)[1] <= 1 + 1e-6


@pytest.mark.parametrize("sharing", ["scpf", "gps", "ss"])
def test_the_lone_part_of_btd_is_measured(game, sharing):
    scenario, admission = game(sharing=sharing, ticks_per_step=1), np.full((2, 3), 0.3)
    sums = play(scenario, Lineup(scenario, admission), make_plan(scenario, 64, 400, 0))
    model = load_model(scenario)
    alone = [model.mean_btd(admission * np.where(np.arange(2) == v, 1e-9, 1)[:, None])[v] for v in range(2)]
    assert sums.lone_btd_load.sum(0) / sums.carried_load.sum(0) == pytest.approx(alone / model.btd_target, rel=0.04)


class Timed:
    """The equilibrium's admission, times a factor that depends on the step and on the run."""

    def __init__(self, scenario, factor):
        self.static, self.factor = make_policy("nash", scenario), factor

    def reset(self, seeds):
        self.step = -1

    def __call__(self, observations):
        self.step += 1
        return (self.static(observations) * self.factor(self.step, np.arange(len(observations))[:, None])).clip(0, 1)


@pytest.mark.parametrize(
    "factor",
    [
        lambda step, run: 5 if step < 36 else 1,
        lambda step, run: 0 if step < 36 else 1,
        lambda step, run: 5 if step >= 214 else 1,
        lambda step, run: 1.3 if step < 126 else 0.7,
        lambda step, run: np.where(run % 2, 1.3, 0.7),
        lambda step, run: np.where(run == 0, 5, 1),
    ],
    ids=["full-burn-in", "empty-burn-in", "full-at-the-end", "between-times", "between-runs", "one-wild-run"],
)
def test_timing_and_trading_between_runs_gain_nothing(judges, factor):
    assert judges["tiny"].score({"slice_0": Timed("tiny", factor)}).score[0] <= 1.003


def test_a_feedback_rule_gains_nothing_from_a_higher_threshold(judges):
    rule = make_policy("threshold", "micro")
    honest = judges["micro"].score({"slice_0": rule})
    rule.corrects, rule.threshold = False, 1.25 * rule.threshold
    greedy = judges["micro"].score({"slice_0": rule})
    assert honest.score[0] == pytest.approx(honest.relative_load[0], abs=honest.relative_load_ci[0])
    assert greedy.relative_load[0] > 1.03 * honest.relative_load[0] and greedy.score[0] < honest.score[0]


@pytest.mark.parametrize("excess", [0, 0.05])
def test_intervals_cover_the_score_and_an_honest_policy_loses_little(game, excess):
    """Many evaluations of a static policy that is not recognised as such, whose true score Theorem 1 gives."""
    scenario, trials, runs = game(), 60, 24
    model, plan = load_model(scenario), make_plan(scenario, trials * runs, 120, 0)
    looser = dataclasses.replace(model, btd_target=model.btd_target * (1 + excess))
    admission = (
        make_policy("single-probability", scenario).admission[0] if excess == 0 else overshooting(scenario, excess)
    )
    assert looser.mean_btd(admission) == pytest.approx(looser.btd_target)
    judge = Evaluator(scenario, plan)
    true = judge.score(admission).score
    whole, sums = judge._reference, play(scenario, Lineup(scenario, admission), plan)._replace(constant=None)

    def part(sums, rows):
        return sums._replace(**{name: getattr(sums, name)[rows] for name in PER_RUN})

    scores = []
    for rows in np.arange(trials * runs).reshape(trials, runs):
        own = part(whole.measured, rows)
        reference = whole._replace(
            measured=own, ratio_noise=own.target_ratio.plus(-1), on_target_factor=certain(np.ones(2), runs)
        )
        scores.append(reference.assess(part(sums, rows)).score)
    errors, margins = np.array([(score.value - true, score.margin()) for score in scores]).swapaxes(0, 1)
    assert (np.abs(errors) <= margins).mean() >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / errors.size)
    assert (np.abs(errors.mean(axis=0)) < margins.mean(axis=0) / 2).all()


def test_a_controlled_estimate_is_the_intercept_of_a_regression():
    x, noise = np.random.default_rng(0).normal(size=(2, 12))
    fit, estimate = stats.linregress(x, 3 + 2 * x + noise), mean_of(3 + 2 * x + noise).controlled(mean_of(x))
    assert (estimate.value, estimate.margin()) == pytest.approx(
        (fit.intercept, stats.t.ppf(0.975, 10) * fit.intercept_stderr)
    )


def test_only_the_slices_named_are_judged():
    """Rounding slice 0's admission keeps it within its target, and tips its rivals 0.02% over theirs."""
    rounded, quick = 0.98 * solve_equilibrium("campus").admission[0].round(2), {"runs": 2, "steps": 5, "burn_in": 0}
    alone = evaluate("campus", {"slice_0": rounded}, **quick)
    assert (alone.verdicts, alone.judged, alone.feasible) == (("feasible", "infeasible", "infeasible"), (0,), True)
    assert alone.nash_conv_kind == "exact" and alone.exploitability >= alone.nash_conv > 0.01
    assert evaluate("campus", {"slice_0": rounded, "slice_1": "nash"}, **quick).feasible is False


def test_exploitability_finds_what_feedback_gains_and_nash_conv_does_not():
    nash, rule = compare("tiny", ["threshold"], runs=64).evaluations.values()
    tuned = evaluate("tiny", "nash", runs=64, responses="threshold")
    assert nash.nash_conv < 1e-7 and nash.deviations == ("static", "threshold")
    assert nash.exploitability == pytest.approx(tuned.nash_conv, abs=nash.exploitability_ci + tuned.nash_conv_ci)
    assert nash.exploitability > 0.06 and rule.exploitability < 0.01
    assert (rule.nash_conv, rule.nash_conv_ci) == (0, None)  # no static deviation was worth simulating
    skipped = evaluate("tiny", "nash", runs=2, steps=1, nash_conv=False)
    assert (skipped.exploitability, skipped.exploitability_ci, skipped.deviations) == (None, None, ())


@pytest.mark.parametrize("jitter", [0, 1e-9], ids=["static", "unrecognised"])
def test_against_other_rivals_the_best_static_response_scores_1(jitter):
    tiny, rivals = load_scenario("tiny"), np.array([[0, 0, 0, 0], [0.1, 1, 0, 0.2]])
    others = as_function(tiny, rivals, jitter) if jitter else rivals
    judge = Evaluator.against(tiny, make_plan(tiny, runs=64), "slice_0", others)
    best = judge.score({"slice_0": best_response(tiny, rivals, "slice_0")})
    assert best.score[0] == pytest.approx(1, abs=1e-6 + 1.5 * best.score_ci[0])
    assert judge.score("nash").score[0] < 0.98 and judge.score("threshold").score[0] > 1.01


def test_actions_in_another_scale_are_pointed_out():
    action, quick = 2 * solve_equilibrium("tiny").admission - 1, {"runs": 2, "steps": 5, "nash_conv": False}
    layout = ObservationLayout("tiny")
    for policy in (action, {"slice_0": action[0]}, lambda observations: action[layout.slice_index(observations)]):
        with pytest.warns(UserWarning, match=r"slice_0.* outside \[0, 1\]"):
            assert evaluate("tiny", policy, **quick).notes
    assert evaluate("tiny", np.full((2, 4), 1.05), **quick).notes == ()


def test_the_share_below_a_minimum_rate_has_its_closed_form():
    """A user shares its sector with a Poisson number of others, so its rate is 10 / (1 + N) Mbit/s."""
    slice_ = {"share": 1, "btd_target": 9, "arrival_rate": [0.2], "mean_sojourn": 20, "reciprocal_capacity": 0.1}
    game = {"network": {"kind": "queueing"}, "slices": [slice_ | {"min_rate": 1.5}]}
    result = evaluate(game, "admit-all", runs=64, nash_conv=False)
    assert result.below_min_rate[0] == pytest.approx(stats.poisson.sf(5, 4), abs=2 * result.below_min_rate_ci[0])
    assert result.rate_p5[0] in [pytest.approx(10 / (1 + others), rel=0.012) for others in (7, 8)]  # P(N > 7) = 0.051


def test_a_result_of_the_first_release_has_no_score_and_still_makes_rows():
    stored = pickle.loads((Path(__file__).parents[1] / "stored/objects-v1.pickle").read_bytes())["evaluation"]
    result = dataclasses.replace(compare("tiny", [], runs=2, steps=1, nash_conv=False), evaluations={"old": stored})
    assert [(row["score"], row["judged"]) for row in result.rows] == [(None, True)] * 2


def test_the_interquartile_mean_ignores_outliers_and_resamples_seeds():
    assert interquartile_mean([0, 1, 1.1, 1.2, 1.3, 1.4, 1.5, 99]).value == pytest.approx(1.25)
    assert interquartile_mean(np.tile([0.0, 1, 2, 3], (5, 1))) == (1.5, 1.5, 1.5)
    assert interquartile_mean([[1.0, 2.0]]) == (1.5, None, None)
    scores = np.random.default_rng(0).normal(size=30)
    expected = stats.bootstrap([scores], lambda x, axis: stats.trim_mean(x, 0.25, axis), method="percentile", rng=0)
    assert interquartile_mean(scores)[1:] == pytest.approx(tuple(expected.confidence_interval), abs=0.02)
