"""Section V: the high-load game, Algorithms 1 and 2, the saturated regime, and the gain in carried load."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose

from scpf_baselines import solve_equilibrium
from scpf_baselines.equilibrium.distributed import SliceAgent
from scpf_baselines.theory import AlgorithmParameters, analyze, load_gain, saturated_load_gain, static_slicing_optimum
from scpf_baselines.theory.reproduction import with_arrivals
from scpf_env import load_model
from tests.core.games import small_cellular, theorem_1, worked_example
from tests.theory.networks import moving, seeds, still

METHODS = ("high-load", "distributed", "saturated")


def papers_problem(model, v, relative):
    """Slice v's variables, the set Ȳ and the function h, as the paper writes them, with M = A⁻¹."""
    cp = pytest.importorskip("cvxpy")
    own, x, share = cp.Variable(model.shape[1]), cp.Variable(), model.shares[v]
    inverse = np.linalg.inv(model.load_matrix[v])
    rivals = np.delete(model.shares, v) @ np.delete(relative, v, axis=0)
    excess = share * cp.sum_squares(own) + rivals @ own - share * (model.normalized_btd_target[v] - 1) * x
    return cp, x, [cp.sum(own) == 1, inverse @ own >= 0, inverse @ own <= x], excess


@pytest.mark.parametrize(("seed", "arrivals"), [(0, 1), (1, 2), (2, 4), (3, 50)])
def test_no_slice_can_improve_on_the_high_load_equilibrium_in_equation_23(seed, arrivals):
    model = load_model(moving(seed, arrivals))
    eq = solve_equilibrium(model, "high-load")
    for v, load in enumerate(eq.carried_load):
        cp, x, allowed, excess = papers_problem(model, v, analyze(model, eq.admission).relative_load)
        assert 1 / cp.Problem(cp.Minimize(x), [*allowed, excess <= 0]).solve() == pytest.approx(load, rel=1e-5)


@pytest.mark.parametrize("penalty", [100, 0.2, 0.01])
def test_a_slices_answer_minimises_equation_25(penalty):
    model = load_model(moving(2, 4))
    agents = [SliceAgent(model, v) for v in range(model.shape[0])]
    profile = [agent.everyone for agent in agents]
    rivals = agents[0].rivals(profile, model.shares)
    cp, x, allowed, excess = papers_problem(model, 0, np.array([y.relative_load for y in profile]))
    for epsilon, last in ((0.01, 0.1), (5, 2)):  # the second pulls x beyond the root of h
        answer = agents[0].answer(profile[0]._replace(reciprocal_load=last), rivals, penalty, epsilon)
        cp.Problem(cp.Minimize(cp.exp(x) + penalty * cp.pos(excess) + epsilon / 2 * (x - last) ** 2), allowed).solve()
        assert answer.reciprocal_load == pytest.approx(x.value, rel=2e-3)


@settings(max_examples=15)
@given(seeds)
def test_distributed_finds_the_high_load_equilibrium(seed):
    game = moving(seed, 10 ** np.random.default_rng(seed).uniform(-0.5, 1.5))
    expected = solve_equilibrium(game, "high-load").carried_load
    assert_allclose(solve_equilibrium(game, "distributed").carried_load, expected, rtol=1e-4)


@pytest.mark.parametrize("factor", [0.1, 0.25, 0.5, 1, 10])
def test_the_methods_agree_on_the_papers_game_from_light_load_to_saturation(factor):
    model = with_arrivals(load_model("paper-game-queueing"), factor)
    eq, distributed = solve_equilibrium(model, "high-load"), solve_equilibrium(model, "distributed")
    assert_allclose(distributed.carried_load, eq.carried_load, rtol=1e-4)
    assert_allclose(eq.carried_load, solve_equilibrium(model).carried_load, rtol=0.01)
    if eq.admission.max() < 0.999:
        assert_allclose(solve_equilibrium(model, "saturated").carried_load, eq.carried_load, rtol=1e-6)
    else:
        with pytest.raises(ValueError, match="Assumption 3"):
            solve_equilibrium(model, "saturated")


def test_the_history_shows_penalties_doubling_and_omega_vanishing():
    game = moving(2, 4)
    eq = solve_equilibrium(game, "distributed", parameters=AlgorithmParameters(first_penalty=0.01, tolerance=3e-3))
    penalties = np.array([round_.penalties for round_ in eq.history])
    assert len(eq.history) == eq.rounds
    assert set((penalties[1:] / penalties[:-1]).ravel()) == {1, 2}
    assert all(round_.omega > -1e-9 for round_ in eq.history) and eq.history[-1].omega < 1e-3
    assert_allclose(eq.history[-1].carried_load, eq.carried_load)
    assert_allclose(eq.carried_load, solve_equilibrium(game, "high-load").carried_load, rtol=3e-3)


def test_bad_parameters_and_too_few_rounds_are_errors():
    with pytest.raises(ValueError, match="beta"):
        AlgorithmParameters(beta=1)
    with pytest.raises(ValueError, match="distributed"):
        solve_equilibrium("tiny", parameters=AlgorithmParameters())
    with pytest.raises(RuntimeError, match="max_rounds"):
        solve_equilibrium(moving(2, 4), "distributed", parameters=AlgorithmParameters(max_rounds=1))


@settings(max_examples=10)
@given(seeds)
def test_theorems_5_and_6_solve_the_saturated_games(seed):
    game = moving(seed, 1000)
    for solve in (solve_equilibrium, static_slicing_optimum):
        assert_allclose(solve(game, "saturated").carried_load, solve(game, "high-load").carried_load, rtol=1e-6)
    assert_allclose(static_slicing_optimum(game, "saturated").carried_load, static_slicing_optimum(game).carried_load)
    assert_allclose(saturated_load_gain(moving(seed)).gain, load_gain(game, "high-load"), rtol=1e-6)


@settings(max_examples=20)
@given(seeds)
def test_corollary_4_gain_is_above_1_and_falls_with_the_share_and_the_target(seed):
    rng = np.random.default_rng(seed)
    loads, share = rng.uniform(1, 5, (2, 4)), rng.uniform(0.1, 0.8)
    target = rng.uniform(1.1, 6) / share

    def gain(share, target):
        return saturated_load_gain(still(loads, [share, 1 - share], [target, 50])).gain[0]

    assert gain(share, target) == pytest.approx((share * target - share) / (share * target - 1))
    assert 1 < gain(share + 0.1, target) < gain(share, target) > gain(share, target + 1) > 1


def test_the_load_gain_is_1_at_light_load_then_peaks_and_settles_on_equation_30():
    model = load_model(still([[8, 1, 1, 1], [1, 1, 1, 8]]))
    light, middle, heavy = (load_gain(with_arrivals(model, factor), "high-load") for factor in (0.1, 1.5, 100))
    assert_allclose(light, 1)
    assert_allclose(heavy, (5 - 0.5) / (5 - 1))
    assert (middle > 1.1 * heavy).all()


def test_a_slice_that_static_slicing_cannot_serve_gains_without_bound():
    game = still(np.full((2, 3), 50), [0.1, 0.9], targets=8)
    assert load_gain(game)[0] == saturated_load_gain(game).gain[0] == np.inf


@pytest.mark.parametrize("method", METHODS)
def test_unequal_capacities_are_noted_and_the_btd_is_the_true_one(method):
    game = worked_example()
    for slice_ in game["slices"]:
        slice_["arrival_rate"] = 100 * np.array(slice_["arrival_rate"])
    eq = solve_equilibrium(game, method)
    assert "Assumption 1" in eq.notes[0]
    assert_allclose(eq.mean_btd, theorem_1(game, eq.admission)[1])
    assert eq.feasible == (eq.mean_btd <= eq.btd_target).all() == np.isfinite(eq.nash_conv)
    assert not any("Assumption 1" in note for note in solve_equilibrium(moving(0, 1000), method).notes)


@pytest.mark.parametrize("method", METHODS)
def test_closed_sectors_and_empty_or_hopeless_slices_are_handled(method):
    game = still([[100, 0, 100], [0, 0, 0], [100, 100, 100]], [0.5, 0.25, 0.25])
    game["slices"][2] |= {"normalized_btd_target": None, "btd_target": 0.05}
    assert_allclose(solve_equilibrium(game, method).carried_load, [2 * (10 - 1), 0, 0], rtol=1e-4)
    if method != "exact":
        with pytest.raises(ValueError, match="gps"):
            solve_equilibrium(game | {"sharing": "gps"}, method)


def test_a_fixed_population_is_background_load_and_is_never_saturated():
    game = small_cellular({"population": 6}, {"arrival_rate": 2.0})
    eq = solve_equilibrium(game, "high-load")
    assert eq.carried_load[0] == pytest.approx(6) and eq.carried_load[1] < 80
    assert_allclose(solve_equilibrium(game, "distributed").carried_load, eq.carried_load, rtol=1e-4)
    with pytest.raises(ValueError, match="Assumption 3"):
        solve_equilibrium(game, "saturated")
