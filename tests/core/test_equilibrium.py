import dataclasses

import daqp
import numpy as np
import pytest
from scipy import optimize

import scpf_env
from scpf_baselines import best_response, nash_conv, solve_equilibrium
from scpf_baselines.equilibrium.response import Responder
from scpf_env.model import single_probability
from tests.core.games import assert_mean, equation_1, random_game, run, theorem_1, worked_example


def test_the_worked_example_has_its_known_equilibrium():
    eq = solve_equilibrium(worked_example())
    np.testing.assert_allclose(eq.admission, [[0.96517, 0.51708, 1], [1, 1, 0.46808]], atol=6e-6)
    np.testing.assert_allclose(eq.carried_load, [14.48503, 7.38826], atol=6e-6)
    np.testing.assert_allclose(eq.mean_btd, [1.2, 1.5], rtol=1e-7)
    assert eq.feasible
    assert eq.nash_conv < 1e-7


def deviation_by_slsqp(game, admission, v, start):
    """The most load that SciPy finds for one slice, on formulas that share no code with the solver."""
    slice_, loads = game["slices"][v], theorem_1(game, admission)[0]
    matrix = np.column_stack([equation_1(slice_, unit) for unit in np.eye(len(start))])
    delta, share, offered = slice_["reciprocal_capacity"] / slice_["btd_target"], slice_["share"], matrix.sum(axis=0)
    others = [(s["share"], rho) for u, (s, rho) in enumerate(zip(game["slices"], loads, strict=True)) if u != v]
    rivals = sum(s * -np.expm1(-rho.sum()) * rho / rho.sum() for s, rho in others if rho.any()) / share
    if game.get("sharing") == "ss":
        delta, rivals = delta / share, 0
    if game.get("sharing") == "gps":
        delta, rivals = delta * (1 + sum(s * -np.expm1(-rho) for s, rho in others) / share), 0
    scale = loads[v].sum() or 1e-3
    to_admission = scale / np.where(offered > 0, offered, np.inf)  # variables are loads admitted per sector
    matrix = matrix * to_admission

    def slack(x):
        rho = matrix @ x
        return (rho.sum() - delta * rho @ (1 + rho + (rho.sum() + 1) * rivals)) / scale

    def slack_gradient(x):
        rho = matrix @ x
        return (1 - delta * (1 + 2 * rho + (rho.sum() + 1) * rivals) - (delta * rho * rivals).sum()) @ matrix / scale

    x = optimize.minimize(
        lambda x: (-x.sum(), -np.ones(len(x))),
        start * offered / scale,
        jac=True,
        bounds=optimize.Bounds(0, offered / scale),
        constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
        method="SLSQP",
        options={"ftol": 1e-13, "maxiter": 300},
    ).x.clip(0, offered / scale)
    feasible = [cut for cut in 1 - np.append(0, np.geomspace(1e-12, 1, 60)) if slack(cut * x) >= 0]
    return feasible[0] * x.sum() * scale


def check_random_game(seed):
    game = random_game(seed) | {"sharing": {5: "gps", 6: "ss"}.get(seed % 7, "scpf")}
    eq = solve_equilibrium(game)
    loads, btd = theorem_1(game, eq.admission)
    np.testing.assert_allclose(eq.carried_load, loads.sum(axis=1), rtol=1e-9, atol=1e-12)
    assert (btd <= eq.btd_target * (1 + 1e-9)).all()
    assert eq.nash_conv <= eq.nash_conv_bound < 1e-6
    rng = np.random.default_rng(seed)
    reached = []
    for v, load in enumerate(eq.carried_load):
        starts = (eq.admission[v], rng.random(len(loads[v])) * eq.admission[v].mean())
        found = [deviation_by_slsqp(game, eq.admission, v, start) for start in starts]
        assert max(found) <= load * (1 + 1e-6) + 1e-12
        reached.append(found[1] >= load * (1 - 1e-4))
    return reached


def test_an_independent_optimiser_finds_no_deviation_in_random_games():
    reached = np.concatenate([check_random_game(seed) for seed in range(60)])
    assert reached.mean() > 0.9, "the optimiser must be able to find the optimum from afar, or it proves nothing"


def test_the_best_response_is_the_best_on_a_grid():
    game = worked_example()
    rival = np.array([0.7, 0.2, 0.9])
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 15)] * 3), axis=-1).reshape(-1, 3)
    outcomes = [theorem_1(game, [point, rival]) for point in grid]
    best = max(loads[0].sum() for loads, btd in outcomes if btd[0] <= 1.2)
    loads, btd = theorem_1(game, [best_response(game, [np.zeros(3), rival], "slice_0"), rival])
    assert best <= loads[0].sum() < 1.02 * best
    assert btd[0] == pytest.approx(1.2)


def test_a_price_is_the_load_gained_per_unit_of_cost_allowed():
    model = scpf_env.load_model(worked_example())
    eq = solve_equilibrium(model)
    looser = dataclasses.replace(model, btd_target=model.btd_target * (1 + 1e-5))
    for v in range(2):
        admission = eq.admission.copy()
        admission[v] = best_response(looser, eq.admission, f"slice_{v}")
        gained = model.carried_load(admission)[v] - eq.carried_load[v]
        assert gained / (1e-5 * eq.carried_load[v]) == pytest.approx(eq.prices[v], rel=2e-3)


@pytest.mark.parametrize("sharing", ["scpf", "ss"])
def test_default_prices_are_the_multipliers_in_saturation(sharing):
    saturated = {"share": 0.5, "arrival_rate": 50, "mean_sojourn": 10, "reciprocal_capacity": 0.1}
    slices = [saturated | {"normalized_btd_target": target} for target in (10, 15)]
    game = {"sharing": sharing, "network": {"kind": "queueing", "sectors": 60}, "slices": slices}
    np.testing.assert_allclose(scpf_env.Simulator(game).prices, solve_equilibrium(game).prices, rtol=2e-3)


def test_a_slice_that_cannot_meet_its_target_admits_no_one_and_a_slack_one_everyone():
    game = worked_example()
    game["slices"][0]["btd_target"], game["slices"][1]["btd_target"] = 0.05, 100
    eq = solve_equilibrium(game)
    np.testing.assert_array_equal(eq.admission, [[0, 0, 0], [1, 1, 1]])
    assert (eq.mean_btd[0], eq.prices[1], eq.nash_conv) == (0, 0, 0)


def test_nash_conv_sums_relative_gains_and_never_scores_a_broken_target():
    game = worked_example()
    cautious = np.full((2, 3), 0.3)
    gains = []
    for v in range(2):
        deviation = cautious.copy()
        deviation[v] = best_response(game, cautious, f"slice_{v}")
        gains.append(theorem_1(game, deviation)[0][v].sum() / theorem_1(game, cautious)[0][v].sum() - 1)
    assert nash_conv(game, cautious) == pytest.approx(sum(gains))
    assert nash_conv(game, np.ones((2, 3))) == np.inf


def test_paper_game_has_its_known_equilibrium_under_gps():
    eq = solve_equilibrium(scpf_env.load_scenario("paper-game").replace(sharing="gps"))
    np.testing.assert_allclose(eq.carried_load, [139.5, 159.9, 216.1], atol=0.06)
    np.testing.assert_allclose(eq.mean_btd, eq.btd_target, rtol=1e-7)
    assert eq.nash_conv_bound < 1e-7


@pytest.mark.parametrize(("target", "ratio"), [(1.5, 30), (1.6, 20)])
def test_several_equilibria_are_pointed_out(target, ratio):
    """Two mirrored slices, each of which can crowd the other out."""
    common = {"share": 0.5, "normalized_btd_target": target}
    first = {"arrival_rate": [5, 0], "mean_sojourn": [45, 15], "reciprocal_capacity": [0.02, 0.02 * ratio]}
    second = {name: values[::-1] for name, values in first.items()}
    slices = [common | first | {"routing": [[0, 0.5], [0, 0]]}, common | second | {"routing": [[0, 0], [0.5, 0]]}]
    eq = solve_equilibrium({"network": {"kind": "queueing"}, "slices": slices})
    (note,) = eq.notes
    assert "several equilibria" in note and "{:.4g} / {:.4g}".format(*eq.carried_load[::-1]) in note
    assert solve_equilibrium(worked_example()).notes == ()


@pytest.mark.parametrize("call", ["setup", "update"])
def test_a_failure_of_the_qp_solver_is_not_taken_for_an_answer(monkeypatch, call):
    class Failing(daqp.Model):
        pass

    setattr(Failing, call, lambda *arguments, **keywords: (-1, 0.0) if call == "setup" else -1)
    monkeypatch.setattr(daqp, "Model", Failing)
    if call == "setup":
        with pytest.raises(RuntimeError, match="daqp status -1"):
            solve_equilibrium(worked_example())
    else:  # a fresh solver takes over
        np.testing.assert_allclose(solve_equilibrium(worked_example()).carried_load, [14.48503, 7.38826], atol=6e-6)


def test_a_rule_that_a_method_does_not_know_is_an_error():
    with pytest.raises(ValueError, match=r"sharing.*gps.*exact"):
        solve_equilibrium(worked_example(sharing="gps"), "high-load")
    with pytest.raises(ValueError, match=r"sharing.*round-robin"):
        solve_equilibrium(dataclasses.replace(scpf_env.load_model("tiny"), sharing="round-robin"))


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_covers_what_a_non_convex_model_hides(seed):
    rng = np.random.default_rng(seed)
    loads = 30 * (1 + 0.1 * rng.random((1, 3, 3)))
    delays = 0.1 * loads * rng.uniform(0.7, 1.3, loads.shape)
    model = scpf_env.LoadModel("scpf", np.ones(1), loads, delays, np.array([4.0]), np.array([0.1]), np.zeros(1))
    assert np.linalg.eigvalsh(delays[0].T @ loads[0] + loads[0].T @ delays[0])[0] < 0
    responder = Responder(model, 0)
    response = responder.respond(np.zeros(3))
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 81)] * 3)).reshape(3, -1)
    rho, weighted = loads[0] @ grid, delays[0] @ grid
    best = rho.sum(axis=0)[(weighted * (1 + rho)).sum(axis=0) <= 4 * rho.sum(axis=0)].max()
    assert model.mean_btd(response.admission[None])[0] == pytest.approx(4)
    assert best <= response.carried_load * (1 + responder.gap(response))


@pytest.fixture(scope="module")
def paper_game():
    return scpf_env.load_model("paper-game"), solve_equilibrium("paper-game")


def test_paper_game_binds_every_target_and_rewards_shaping(paper_game):
    model, eq = paper_game
    np.testing.assert_allclose(model.normalized_btd_target, [10, 12, 15])
    np.testing.assert_allclose(eq.mean_btd, eq.btd_target, rtol=1e-7)
    assert eq.nash_conv_bound < 1e-7
    flat = single_probability(model)[:, None] * np.ones(model.shape)
    np.testing.assert_allclose(model.mean_btd(flat), model.btd_target, rtol=1e-9)
    assert model.carried_load(flat).sum() <= 0.92 * eq.carried_load.sum()


def test_paper_games_equilibrium_holds_in_the_simulator(paper_game):
    _, eq = paper_game
    sim = scpf_env.Simulator("paper-game", 128, seed=0)
    sim.reset(admission=eq.admission)
    load, btd_sum = run(sim, eq.admission, 150)
    np.testing.assert_allclose(load.mean(axis=0), eq.carried_load, rtol=0.02)
    np.testing.assert_allclose(btd_sum.sum(axis=0) / load.sum(axis=0), eq.btd_target, rtol=0.02)
    assert_mean(load, eq.carried_load)
    assert_mean(btd_sum - eq.mean_btd * load, 0)


@pytest.mark.parametrize("v", range(3))
def test_no_static_deviation_raises_the_default_reward_by_one_percent(paper_game, v):
    model, eq = paper_game
    sim = scpf_env.Simulator("paper-game", 64)

    def with_own(own):
        return np.concatenate([eq.admission[:v], [own], eq.admission[v + 1 :]])

    def loss(own):
        load, btd_sum = model.carried_load(with_own(own))[v], model.sector_btd_sum(with_own(own))[v].sum()
        return sim.prices[v] * (btd_sum / model.btd_target[v] - load) - load

    best = optimize.minimize(loss, eq.admission[v], bounds=optimize.Bounds(0, 1))
    assert 1 <= best.fun / loss(eq.admission[v]) < 1.01
    rewards = []
    for admission in (eq.admission, with_own(best.x)):
        sim.reset(seed=0, admission=admission)
        rewards.append(run(sim, admission, 60, ["rewards"])[0][:, v].mean())
    assert rewards[1] / rewards[0] < 1.01
