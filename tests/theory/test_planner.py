"""The central planner."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from scpf_baselines.theory import central_plan
from scpf_baselines.theory.planner import btd_sum_gradient
from scpf_env import load_model, load_scenario
from tests.core.games import random_game, small_cellular, theorem_1, worked_example
from tests.theory.networks import seeds, still


@pytest.mark.parametrize("game", [worked_example(), small_cellular({"population": 3}, {"arrival_rate": 0.05})])
def test_the_gradient_matches_finite_differences(game):
    model = load_model(game)
    admission = np.random.default_rng(0).uniform(0.1, 0.5, model.shape)
    for u, j in np.ndindex(model.shape):
        step = np.zeros(model.shape)
        step[u, j] = 1e-6
        change = (model.sector_btd_sum(admission + step) - model.sector_btd_sum(admission - step)).sum(axis=1)
        assert_allclose(btd_sum_gradient(model, admission)[:, u, j], change / 2e-6, rtol=1e-5, atol=1e-8)


def test_no_admission_on_a_grid_beats_the_planner():
    model = load_model(still([[14, 6], [5, 12]], targets=[8, 11]))
    grid = (np.reshape(point, (2, 2)) for point in itertools.product(np.linspace(0, 1, 9), repeat=4))
    best = max(model.carried_load(a).sum() for a in grid if (model.mean_btd(a) <= model.btd_target).all())
    plan = central_plan(model, protect=False)
    assert plan.optimum == "local"
    assert best <= plan.carried_load.sum() < 1.1 * best


def test_the_planner_parts_slices_that_selfish_play_spreads_over_both_sectors():
    plan = central_plan(still(np.full((2, 2), 100)))
    assert_allclose(plan.equilibrium_load, 8.5, rtol=1e-3)
    assert_allclose(plan.carried_load, 10 - 1, rtol=1e-5)  # a sector each


@settings(max_examples=12)
@given(seeds)
def test_plans_meet_every_target_and_carry_at_least_the_equilibrium(seed):
    game = random_game(seed, max_slices=4, max_sectors=5)
    protected, free = central_plan(game), central_plan(game, protect=False)
    for plan in (protected, free):
        assert (theorem_1(game, plan.admission)[1] <= plan.btd_target * (1 + 1e-8)).all()
        assert plan.gain >= 1
    assert (protected.carried_load >= protected.equilibrium_load * (1 - 1e-6)).all()
    assert free.gain >= protected.gain - 1e-5


def test_without_protection_the_tighter_slice_is_shut_out():
    plan = central_plan(still(np.full((2, 2), 100), targets=[5, 20]), protect=False)
    assert_allclose(plan.carried_load, [0, 2 * (20 - 1)], atol=1e-4)


def test_the_optimum_is_called_global_only_where_that_is_certain():
    assert central_plan(still([[1, 1], [1, 1]])).optimum == "global"  # everyone is admitted
    assert central_plan(worked_example(sharing="ss")).optimum == "global"  # slices do not interact
    assert central_plan(worked_example()).optimum == "local"


def test_the_planner_refuses_gps():
    with pytest.raises(ValueError, match=r"sharing.*gps"):
        central_plan(load_scenario("tiny").replace(sharing="gps"))
