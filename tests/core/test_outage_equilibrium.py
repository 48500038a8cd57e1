"""Best responses and equilibria when slices have outage targets."""

import json

import numpy as np
import pytest
from scipy import optimize, stats

import scpf_baselines
import scpf_env
from scpf_baselines import best_response, solve_day, solve_equilibrium, theory
from scpf_baselines.equilibrium import Day, exact
from scpf_baselines.rules import nash
from scpf_cli.main import main
from scpf_env.model import survey
from tests.core.games import random_capped_game, small_cellular, with_caps, worked_example
from tests.core.test_outage import each_rule, queues


def slsqp_load(day, admission, v):
    """The most load that SciPy finds for slice v within its target, knowing only the values of the model."""

    def with_own(own):
        changed = admission.copy()
        changed[:, v] = own.reshape(len(admission), -1)
        return changed

    size = admission[:, v].size
    found = optimize.minimize(
        lambda own: -day.carried_load(with_own(own))[v],
        np.full(size, 0.2),
        method="SLSQP",
        bounds=[(0, 1)] * size,
        constraints={"type": "ineq", "fun": lambda own: 1 - day.target_ratio(with_own(own))[v]},
        options={"ftol": 1e-8},
    )
    assert found.success
    return -found.fun


@each_rule
@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
@pytest.mark.parametrize("rival_cap", [(0.5, 0.02), None], ids=["outage", "mixed"])
def test_an_independent_optimiser_finds_the_equilibriums_loads(game, rival_cap, sharing):
    model = scpf_env.load_model(with_caps(game | {"sharing": sharing}, (0.6, 0.05), rival_cap))
    equilibrium = solve_equilibrium(model)
    assert equilibrium.feasible and equilibrium.nash_conv < 2e-4
    assert equilibrium.outage[0] == pytest.approx(0.05, rel=1e-3)
    found = [slsqp_load(Day([model]), equilibrium.admission[None], v) for v in range(2)]
    assert equilibrium.carried_load == pytest.approx(found, rel=2e-4)


def global_optimum(offered, most_users, cap):
    """The most load in separate sectors that each serve up to `most_users`, by dynamic programming over a grid."""
    step = 0.02
    least_below = np.zeros(1)  # for each total load on the grid
    for limit, most in zip(offered, most_users, strict=True):
        loads = np.arange(0, limit + step / 2, step)
        merged = np.full(len(least_below) + len(loads) - 1, np.inf)
        for start, below in enumerate(loads * stats.poisson.sf(most - 1, loads)):
            window = merged[start : start + len(least_below)]
            np.minimum(window, least_below + below, out=window)
        least_below = merged
    totals = step * np.arange(len(least_below))
    return totals[least_below <= cap * totals].max()


@pytest.mark.parametrize("cap", [0.01, 0.1, 0.2, 0.35, 0.5, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_a_best_response_is_global_even_where_giving_up_on_sectors_pays(seed, cap):
    rng = np.random.default_rng(seed)
    offered, most_users = rng.integers(8, 60, 6), rng.integers(2, 20, 6)
    game = queues([1], [offered], min_rate=1, max_outage=cap)
    game["slices"][0]["reciprocal_capacity"] = 1 / (most_users + 0.5)
    load = best_response(game, np.ones((1, 6)), "slice_0") @ offered
    assert load == pytest.approx(global_optimum(offered, most_users, cap), rel=5e-3)


def test_the_price_is_the_load_gained_for_each_unit_of_cost_allowed():
    loads = []
    for cap in (0.05, 0.0505):
        equilibrium = solve_equilibrium(queues([1], [[9, 4, 1]], min_rate=2, max_outage=cap))
        loads.append(equilibrium.carried_load[0])
    assert equilibrium.prices[0] == pytest.approx((loads[1] - loads[0]) / (0.01 * loads[0]), rel=0.02)


@pytest.mark.parametrize("seed", range(12))
def test_random_games_settle_within_their_targets(seed):
    equilibrium = solve_equilibrium(random_capped_game(seed))
    assert equilibrium.feasible and equilibrium.nash_conv < 4e-4
    binds = (equilibrium.prices > 0) & (equilibrium.carried_load > 0)
    assert (equilibrium.target_ratio[binds] > 0.99).all()


@pytest.mark.parametrize("game", [worked_example(), small_cellular()], ids=["queueing", "cellular"])
def test_a_cap_binds_the_whole_day(game):
    game = with_caps(game, (0.6, 0.05), None) | {"period_duration": 300}
    game["slices"][0]["periods"] = [{"arrival_factor": 0.2}, {"arrival_factor": 1.5}]
    scenario = scpf_env.load_scenario(game)
    equilibrium = solve_day(scenario)
    assert equilibrium.feasible and equilibrium.notes == ()
    assert equilibrium.outage[0] == pytest.approx(0.05, rel=1e-3)
    assert nash(scenario).admission == pytest.approx(equilibrium.admission)

    steady = Day.of(scenario).steady(equilibrium.admission)
    assert equilibrium.carried_load[0] == pytest.approx(slsqp_load(steady, equilibrium.admission, 0), rel=1e-3)
    assert steady.models[1].outage(equilibrium.admission[1])[0] > 0.05  # the busy period alone is over the cap


def test_a_solved_game_comes_from_the_cache_and_another_does_not(monkeypatch):
    game = with_caps(worked_example(), (0.6, 0.07), None)
    first = solve_equilibrium(game)
    monkeypatch.setattr(exact, "BestResponseDynamics", None)
    assert solve_equilibrium(game).admission.tolist() == first.admission.tolist()
    with pytest.raises(TypeError, match="not callable"):
        solve_equilibrium(with_caps(worked_example(), (0.61, 0.07), None))


def test_a_slice_that_its_share_shuts_out_is_told_its_least_possible_outage():
    # A lone user gets 2 Mbit/s whenever the rival has a user in the only sector.
    game = queues([0.2, 0.8], [[1], [0.5]], min_rate=3, sharing="gps", max_outage=0.3)
    equilibrium = solve_equilibrium(game)
    assert equilibrium.carried_load.tolist() == [0, 0.5]
    assert f"least possible outage is {1 - np.exp(-0.5):.3g}" in equilibrium.notes[0]
    (note,) = survey(scpf_env.load_scenario(game))["notes"]
    assert "slice_0 cannot meet its max_outage" in note and f"{1 - np.exp(-0.5):.3g}" in note


def test_every_cap_of_services_binds_and_most_users_get_in(capsys):
    main(["solve", "services", "--json"])
    solved = json.loads(capsys.readouterr().out)
    model = scpf_env.load_model("services")
    assert solved["outage"] == pytest.approx(model.max_outage, rel=1e-3)
    assert (solved["carried_load"] >= 0.6 * model.carried_load(np.ones(model.shape))).all()
    assert solved["notes"] == []


@pytest.mark.parametrize("command", [["check", "--no-draw"], ["solve"]])
def test_the_tables_of_a_mixed_game_show_each_slices_own_target(command, capsys):
    main([*command, "tiny", "--set", "slices.0.min_rate=0.5", "--set", "slices.0.max_outage=0.07"])
    lines = capsys.readouterr().out.splitlines()
    video, voice = (line.split() for line in lines if line.startswith("slice_"))
    assert any("max outage" in line for line in lines)
    assert "0.07" in video and video.count("-") == 1
    assert "0.07" not in voice and "-" in voice


@pytest.mark.parametrize(
    "call",
    [
        *(lambda game, method=method: solve_equilibrium(game, method) for method in ("high-load", "distributed")),
        lambda game: solve_equilibrium(game, "saturated"),
        scpf_baselines.feedback_ceiling,
        theory.central_plan,
        theory.dimension,
        theory.saturated_load_gain,
    ],
)
def test_what_is_about_btd_targets_refuses_by_name(call):
    with pytest.raises(ValueError, match=r"slices\[1\].max_outage: .*BTD targets"):
        call(with_caps(worked_example(), None, (0.5, 0.02)))
