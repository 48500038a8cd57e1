"""Section IV: Theorem 2 and Eq. 17."""

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from scpf_baselines.theory import dimension
from scpf_env import Simulator, load_model, load_scenario
from tests.core.games import assert_mean, run, small_cellular, theorem_1
from tests.theory.networks import random_loads, seeds, still, with_shares


def btd_over_target(scenario, shares, period=None):
    model = load_model(with_shares(load_scenario(scenario), shares), period)
    return model.mean_btd(np.ones(model.shape)) / model.btd_target


def test_limits_and_coupling_vectors_are_the_papers_at_high_load():
    loads, delta = np.array([[30.0, 10, 5], [5, 20, 25]]), np.array([[0.1, 0.2, 0.1], [0.3, 0.1, 0.2]])
    result = dimension(still(loads, targets=[50, 60], delta=delta))
    total = loads.sum(axis=1)
    relative = loads / total[:, None]
    for u, v in ((0, 1), (1, 0)):
        own = delta[u] @ relative[u] ** 2
        limit = (result.btd_target[u] - delta[u] @ relative[u]) / own
        overlap = (delta[u] * relative[u]) @ relative[v]
        assert result.max_load[u] == pytest.approx(limit)
        assert result.coupling[u, v] == pytest.approx(-(1 + total[u]) / (limit - total[u]) * overlap / own)
    robust = np.linalg.solve(result.coupling, np.ones(2))  # the max-min point has equal margins
    assert_allclose(result.shares, robust / robust.sum())
    assert result.margin == pytest.approx(1 / robust.sum())


def test_a_slice_alone_at_its_maximal_load_is_exactly_on_target():
    shape = np.array([[0.7, 0.2, 0.1]])
    game = still(shape * dimension(still(shape)).max_load)
    assert theorem_1(game, np.ones((1, 3)))[1] == pytest.approx(10 * 0.1)


@given(seeds)
def test_the_verdict_agrees_with_a_search_over_all_shares(seed):
    loads, _, delta = random_loads(seed)
    loads, delta = loads[:2], delta[:2]
    targets = np.random.default_rng(seed).uniform(1, 2.5, 2) * (1 + loads.max(axis=1))
    result = dimension(still(loads, targets=targets, delta=delta))

    def meets(shares):
        return (theorem_1(still(loads, shares, targets, delta), np.ones(loads.shape))[1] <= result.btd_target).all()

    if result.admissible:
        assert meets(result.shares)
    else:
        assert result.shares is None and (result.overloaded or result.conflicts)
        assert not any(meets([share, 1 - share]) for share in np.linspace(0.005, 0.995, 100))


@given(seeds)
def test_a_slice_over_its_own_limit_is_never_admissible(seed):
    loads, _, delta = random_loads(seed)
    limit = dimension(still(loads, targets=50, delta=delta)).max_load[0]
    loads[0] *= limit / loads[0].sum() * (1 + 10 ** np.random.default_rng(seed).uniform(-6, 1))
    result = dimension(still(loads, targets=50, delta=delta))
    assert not result.admissible and "slice_0" in result.overloaded and result.shares is None


@given(seeds)
def test_the_slices_that_are_not_named_are_admissible_together(seed):
    loads, _, delta = random_loads(seed)
    targets = 1.6 * (1 + loads.max(axis=1))
    result = dimension(still(loads, targets=targets, delta=delta))
    named = {*result.overloaded, *(agent for group in result.conflicts for agent in group)}
    rest = [v for v in range(len(loads)) if f"slice_{v}" not in named]
    assert result.admissible == (not named)
    assert not rest or dimension(still(loads[rest], targets=targets[rest], delta=delta[rest])).admissible


def test_conflicts_name_the_slices_that_crowd_each_other_and_no_bystander():
    pair = dimension(still([[6, 0], [0, 3], [6, 0]]))
    assert pair.overloaded == () and pair.conflicts == (("slice_0", "slice_2"),)
    trio = dimension(still([[3, 0], [3, 0], [0, 3], [3, 0]]))
    assert trio.conflicts == (("slice_0", "slice_1", "slice_3"),)


@pytest.mark.parametrize(
    "scenario",
    [
        still([[9, 3, 1], [1, 2, 4], [0.5, 0.5, 0.2]], targets=[12, 11, 6], delta=[0.1, 0.2, 0.15]),
        small_cellular({"population": 12, "normalized_btd_target": 6}, {"arrival_rate": 0.1}),
    ],
    ids=["queueing", "cellular"],
)
def test_dimensioned_shares_meet_every_target_in_simulation_where_equal_ones_do_not(scenario):
    scenario, result = load_scenario(scenario), dimension(scenario)
    everyone = np.ones((scenario.num_slices, scenario.num_sectors))

    def simulated(game, runs=3000):
        simulator = Simulator(game, runs, seed=0)
        simulator.reset(admission=everyone)
        load, btd_sum = run(simulator, everyone, 10)
        return btd_sum / load.mean(axis=0), load / load.mean(axis=0)

    btd, weight = simulated(with_shares(scenario, result.shares))
    assert (btd.mean(axis=0) <= result.btd_target).all()
    assert_mean(btd - weight * result.mean_btd, 0)
    assert (simulated(scenario, 200)[0].mean(axis=0) > result.btd_target).any()


def test_shares_meet_the_targets_in_every_period_and_not_just_on_average():
    def day(peak):
        slices = [{"arrival_rate": 0.1, "periods": [{"arrival_factor": f} for f in fs]} for fs in ((peak, 0), (1, 2))]
        return small_cellular(*slices, period_duration=600)

    result = dimension(day(2.5))
    assert result.period[0] == 0
    assert max(btd_over_target(day(2.5), result.shares, period).max() for period in (0, 1)) <= 1
    assert dimension(load_model(day(6))).admissible and dimension(day(6)).overloaded == ("slice_0",)


def test_an_empty_slice_is_no_obstacle_and_other_rules_are_refused():
    assert dimension(still([[0, 0], [4, 4]])).admissible
    with pytest.raises(ValueError, match="sharing"):
        dimension(still([[1, 1]], sharing="ss"))
