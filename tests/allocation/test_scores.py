"""The allocation game's scores, yardsticks and command, against closed forms and a search by brute force."""

import itertools
import json
import sys

import gymnasium
import numpy as np
import pytest
from PIL import Image
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import scpf_agents
import scpf_env
from scpf_baselines import evaluate, evaluate_allocation, evaluate_bids, make_allocator, make_bidders, make_policy
from scpf_baselines.allocation import static_outage, tuning
from scpf_baselines.allocation.reactive import ReactiveRule
from scpf_baselines.rollouts import ScoreWarning
from scpf_cli.main import main
from tests.allocation.games import RULES, mixed, queues, three
from tests.core.games import assert_mean, random_capped_game

ID = "scpf_env:Provider-v0"
QUICK = {"runs": 3, "steps": 20, "burn_in": 2}
FLAGS = ("--runs", "3", "--steps", "20", "--burn-in", "2")
SS = three(sharing="ss")


def constant(action):
    return lambda tables: np.broadcast_to(action, (*tables.shape[:-1], np.shape(action)[-1]))


def new_model(env, **settings):
    policy = {"net_arch": [16], "log_std_init": -1.5}
    return PPO("MlpPolicy", env, 3e-3, n_steps=8, n_epochs=1, gamma=0, policy_kwargs=policy, seed=0, **settings)


def lead(better, worse):
    """Return how many standard errors the first result's objective is below the second's, on the same traffic."""
    noise = (worse.objective_deviations - better.objective_deviations).std(ddof=1) / np.sqrt(better.runs)
    return (worse.objective - better.objective) / noise


@pytest.fixture(scope="module")
def trained():
    env = VecNormalize(scpf_agents.AllocationVecEnv(SS, 32), norm_obs=False, gamma=0)
    return new_model(env, batch_size=256).learn(60_000)


@pytest.fixture
def scpf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return lambda *arguments: (main(arguments), *capsys.readouterr())


@pytest.mark.parametrize("rule", RULES)
def test_the_fixed_policy_has_the_load_models_figures(rule):
    scenario = mixed(sharing=rule)
    model = scpf_env.load_model(scenario)
    admission = scpf_env.Simulator(mixed()).default_admission[0]
    result = evaluate_allocation(scenario, "fixed", weights=[1, 3], steps=300)
    expected = model.target_ratio(admission)
    assert (np.abs(result.target_ratio - expected) < 2 * result.target_ratio_ci).all()
    assert abs(result.objective - expected @ [0.5, 1.5]) < 2 * result.objective_ci < 0.1 * result.objective
    assert result.outage[0] == pytest.approx(0.2 * result.target_ratio[0]) and np.isnan(result.outage[1])
    assert result.rate_distribution[0, result.rates < 0.77].sum() == pytest.approx(result.outage[0], abs=0.03)
    assert result.lower_bound is None


def test_the_return_orders_policies_as_the_objective_does():
    settings = {"weights": [3, 1], "admission": 0.6}
    objectives = []
    for action in np.linspace(-0.9, 0.3, 5):
        envs = gymnasium.make_vec(ID, 32, scenario=mixed(), **settings)
        envs.reset(seed=0)
        rewards = np.mean([envs.step(np.full((32, 3, 2), [0, action]))[1] for _ in range(200)], axis=0)
        result = evaluate_allocation(mixed(), constant([0, action]), steps=200, **settings)
        objectives.append((result.objective, 1 - rewards.mean()))
        assert_mean(1 - rewards - result.objective_deviations, result.objective)
    by_objective, by_return = np.argsort(objectives, axis=0).T.tolist()
    assert by_objective == by_return and by_objective not in (sorted(by_return), sorted(by_return, reverse=True))


def test_best_static_is_the_square_root_rule_under_static_slicing():
    weights = np.array([2, 1, 0.5])
    model = scpf_env.load_model(SS)
    everyone = np.ones(model.shape)
    demand = model.delay_matrix.sum(axis=2) * (1 + model.loads(everyone))
    roots = np.sqrt(demand * (weights / model.btd_target / model.carried_load(everyone) / 3)[:, None])

    policy = make_allocator("best-static", SS, weights=weights, admission=1)
    split = model.shares[:, None] * np.exp(2 * policy(np.zeros((4, 27))).T)
    assert split / split.sum(axis=0) == pytest.approx(roots / roots.sum(axis=0), abs=0.015)
    result = evaluate_allocation(SS, policy, weights=weights, admission=1)
    assert abs(result.objective - (roots.sum(axis=0) ** 2).sum()) < 2 * result.objective_ci


@pytest.mark.parametrize("rule", RULES)
def test_no_constant_action_on_a_grid_beats_best_static(rule):
    """Sectors do not affect each other, so each takes its own best of the grid, on the very traffic that is scored."""
    scenario = mixed(sharing=rule)

    def costs(action):
        rows = scpf_agents.AllocationVecEnv(scenario, 32, seed=0)
        rows.reset()
        actions = np.resize(action, (96, 2))
        return 1 - np.mean([rows.step(actions)[1].reshape(32, 3) for _ in range(60)], axis=(0, 1))

    grid = np.min([costs([action, -action]) for action in np.linspace(-1, 1, 17)], axis=0)
    assert costs(make_allocator("best-static", scenario)(np.zeros((3, 18)))).mean() < 1.02 * grid.mean()


@pytest.mark.parametrize("rule", ["gps", "ss"])
def test_the_cost_that_best_static_minimises_is_the_simulators(rule):
    scenario = mixed(sharing=rule)
    scenario["slices"][0] |= {"arrival_rate": 0.1, "share": 0.3}
    scenario["slices"][1] |= {"arrival_rate": None, "population": 4, "share": 0.7}
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 3))
    cost = static_outage.StaticCost([scpf_env.load_model(scenario)], np.full((1, 2, 3), 0.8), np.array([1.0, 2.0]))

    rows = scpf_agents.AllocationVecEnv(scenario, 64, seed=0, weights=[1, 2], admission=0.8)
    rows.reset()
    rewards = np.mean([rows.step(np.tile(actions.T, (64, 1)))[1].reshape(64, 3) for _ in range(100)], axis=0)
    assert_mean((1 - rewards) / 3, cost(actions[None])[0])


def test_reactive_gives_a_few_users_just_enough_for_one_level_of_peak_rate():
    scenario = scpf_env.load_scenario(mixed(sharing="ss"))
    env = gymnasium.make(ID, scenario=scenario)
    table, _ = env.reset(seed=0)
    layout = env.unwrapped.observation_layout
    table[:, layout["users"]] = table[:, layout["recent_users"]] = np.log([[1.1, 3.1], [2.1, 3.1], [3.1, 3.1]])
    shares = np.exp(2 * ReactiveRule(scenario)(table))
    slowest_served = 0.77 * np.array([1, 2, 3]) / (shares[:, 0] / shares.sum(axis=1))

    levels = 10 * np.array([0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766])  # LTE's lowest CQIs, in 10 MHz
    for peak_rate in slowest_served:
        assert ((peak_rate < levels) & (levels < 1.01 * peak_rate)).any()


def test_the_lower_bound_is_that_of_knowing_each_steps_demand():
    scenario = three(sharing="ss", ticks_per_step=1)
    steps = []

    def record(step):
        steps.append(step.sector_load * step.sector_reciprocal_sum)
        return step.carried_load

    policy = constant([0.5, 0, -0.2])
    result = evaluate_allocation(scenario, policy, weights=[1, 2, 0], metrics={"users": record}, **QUICK)
    price = np.array([1, 2, 0]) / [2, 3, 4] / result.metrics["users"] / 3
    best = np.sqrt(price[:, None] * steps).sum(axis=2) ** 2
    assert result.lower_bound == pytest.approx(best.sum(axis=2).mean())

    # With one slice nothing can be gained, so the bound is the objective, with the same noise.
    alone = evaluate_allocation(queues([0.2, 0.1], sharing="ss"), "fixed", **QUICK)
    assert (alone.lower_bound, alone.lower_bound_ci) == pytest.approx((alone.objective, alone.objective_ci))


@pytest.mark.parametrize("scenario", [SS, *(mixed(sharing=rule) for rule in RULES)])
def test_each_yardstick_beats_the_one_before(scenario):
    results = [evaluate_allocation(scenario, name) for name in ("fixed", "best-static", "reactive")]
    for worse, better in itertools.pairwise(results):
        assert lead(better, worse) > 3
    assert (results[-1].lower_bound or 0) < results[-1].objective


@pytest.mark.parametrize("name", ["fixed", "best-static", "reactive"])
def test_yardsticks_cope_with_an_empty_slice_in_a_single_sector(name, monkeypatch):
    monkeypatch.setattr(tuning, "STEPS", 100)
    result = evaluate_allocation(queues([0.2], [0], sharing="ss"), name, admission=1, **QUICK)
    alone = evaluate_allocation(queues([0.2], sharing="ss"), name, admission=1, **QUICK)
    assert result.target_ratio[1] == 0 and np.isnan(result.rate_p50[1])
    fraction = alone.target_ratio[0] / result.target_ratio[0]
    assert fraction == pytest.approx(1 / 3) if name == "fixed" else fraction > 0.6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_yardsticks_give_actions_within_range_in_any_game(seed, monkeypatch):
    monkeypatch.setattr(tuning, "STEPS", 5)
    monkeypatch.setattr(static_outage, "CANDIDATES", 8)
    scenario = random_capped_game(seed, 3, 4) | {"sharing": RULES[seed % 3]}
    weights = np.arange(len(scenario["slices"]))[::-1] + (len(scenario["slices"]) == 1)
    env = gymnasium.make(ID, scenario=scenario, weights=weights)
    table, _ = env.reset(seed=0)
    for name in ("best-static", "reactive"):
        assert (np.abs(make_allocator(name, scenario, weights=weights)(table)) <= 1).all()


def test_tuning_is_cached_for_its_own_settings_only(tmp_path, monkeypatch):
    monkeypatch.setenv("SCPF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(tuning, "STEPS", 5)
    variants = [(SS, {}), (three(), {}), (SS, {"weights": [1, 1, 2]}), (SS, {"admission": 0.5})]
    first = [make_allocator("reactive", scenario, **settings).parameters for scenario, settings in variants]
    assert len({parameters.tobytes() for parameters in first}) == 4
    monkeypatch.setattr(tuning, "_search", None)
    assert (make_allocator("reactive", SS).parameters == first[0]).all()


def test_ppo_learns_to_beat_the_best_static_split(trained):
    assert lead(evaluate_allocation(SS, trained), evaluate_allocation(SS, "best-static")) > 3


def test_a_saved_model_of_sectors_plays_any_number_of_them(trained, tmp_path):
    trained.save(tmp_path / "model.zip")
    smaller = queues([0.3, 0.05], [0.05, 0.2], [0.1, 0.1], sharing="ss")
    assert lead(evaluate_allocation(smaller, tmp_path / "model.zip"), evaluate_allocation(smaller, "fixed")) > 3
    with pytest.raises(ValueError, match="No model plays another number of slices"):
        evaluate_allocation("tiny", trained)


def test_every_view_gives_the_score_of_the_scenario(trained):
    expected = evaluate_allocation(SS, trained, weights=[1, 2, 3], **QUICK)
    for env, agent in (
        (scpf_agents.AllocationVecEnv(SS, 2, weights=[1, 2, 3]), trained),
        (scpf_env.allocation_env(SS, weights=[1, 2, 3]), trained),
        (gymnasium.make(ID, scenario=SS, weights=[1, 2, 3], max_episode_steps=5), make_allocator(trained, SS)),
    ):
        result = evaluate_allocation(env, agent, **QUICK)
        assert result.objective == pytest.approx(expected.objective, rel=1e-5)
        assert result.lower_bound == pytest.approx(expected.lower_bound)


def test_a_model_of_the_provider_is_played_with_its_own_form_of_action():
    def make():
        env = gymnasium.make(ID, scenario=SS, action="fractions")
        return gymnasium.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))

    model = new_model(DummyVecEnv([make]), batch_size=8).learn(64)
    on_scenario = evaluate_allocation(SS, model, **QUICK)
    assert on_scenario.objective == pytest.approx(evaluate_allocation(make(), model, **QUICK).objective, rel=1e-5)
    with pytest.raises(ValueError, match="only one of sector agents plays another number of sectors"):
        evaluate_allocation(queues([0.1], [0.1], [0.1]), model)


def test_a_function_can_give_fractions():
    as_fractions = evaluate_allocation(SS, constant([0.1, 0.2, 0.3]), action="fractions", **QUICK)
    assert as_fractions.objective == pytest.approx(evaluate_allocation(SS, "fixed", **QUICK).objective)


def test_an_environment_keeps_its_own_settings():
    env = gymnasium.make(ID, scenario=SS, action="fractions")
    with pytest.raises(ValueError, match="are the environment's own"):
        evaluate_allocation(env, constant([1, 1, 1]), weights=[1, 1, 1])
    with pytest.raises(ValueError, match="gives factors, and the environment takes fractions"):
        evaluate_allocation(env, make_allocator("fixed", SS))

    def meddling(table):
        env.unwrapped.weights = [1, 1, 2]
        return np.ones((4, 3))

    with pytest.warns(ScoreWarning, match="weights changed"):
        assert evaluate_allocation(env, meddling, **QUICK).weights.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("threshold", "'threshold' admits users, and this is the allocation game; use evaluate "),
        ("myopic", "'myopic' bids, and this is the allocation game; use evaluate_bids"),
        (make_policy("adaptive", "tiny"), "which admits users"),
        (make_bidders("scpf", "tiny")["slice_0"], "ScpfBidder, which bids"),
        (np.zeros((4, 2)), "cannot play the allocation game"),
        ("reactiv", "did you mean 'reactive'"),
        (lambda tables: tables[..., 0], r"must have shape \(3, 4, 2\)"),
    ],
)
def test_what_cannot_allocate_is_refused_by_name(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate_allocation("tiny", policy, **QUICK)


def test_the_games_refuse_each_others_models_and_environments(trained):
    for score in (evaluate, evaluate_bids):
        for policy in (trained, "reactive", "slice_0=fixed", make_allocator("fixed", "tiny")):
            with pytest.raises(ValueError, match=r"(divides sectors|allocation game), .*use evaluate_allocation"):
                score("tiny", policy)
        with pytest.raises(ValueError, match="score it with evaluate_allocation"):
            score(scpf_env.allocation_env(SS), trained)
    with pytest.raises(ValueError, match="divides sectors, and this is the admission game"):
        scpf_env.SliceEnv("tiny", opponents=make_allocator("fixed", "tiny"))
    admitting = PPO("MlpPolicy", scpf_agents.SliceVecEnv("tiny", 1))
    with pytest.raises(ValueError, match="trained on the admission game, and this is the allocation game"):
        evaluate_allocation("tiny", admitting)


def test_the_command_prints_what_the_function_returns(scpf, tmp_path):
    arguments = ("allocate", "tiny", "--set", "sharing=ss", "--policy", "fixed", "--weights", "1,2", "--admission", "1")
    status, out, _ = scpf(*arguments, *FLAGS, "--figure", "split.png")
    scenario = scpf_env.load_scenario("tiny").replace(sharing="ss")
    result = evaluate_allocation(scenario, "fixed", weights=[1, 2], admission=1, **QUICK)
    assert status == 0 and f"{result.objective:.3f}±" in out and f"below {result.lower_bound:.3f}±" in out
    assert np.asarray(Image.open(tmp_path / "split.png")).std() > 0

    printed = json.loads(scpf(*arguments, *FLAGS, "--json")[1])["policies"]["fixed"]
    assert printed["target_ratio"] == result.target_ratio.tolist() and printed["outage"] == [None, None]


def test_the_command_takes_code(scpf, tmp_path):
    (tmp_path / "rules.py").write_text("def even(tables):\n    print('noise')\n    return 1 + 0 * tables[..., :2]\n")
    arguments = ("--policy", "rules.py:even", "--policy", "fixed", "--action", "fractions")
    printed = json.loads(scpf("allocate", "tiny", *arguments, *FLAGS, "--json")[1])["policies"]
    assert printed["rules.py:even"]["objective"] == pytest.approx(printed["fixed"]["objective"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tiny", "--policy", "nash"), "admits users"),
        (("tiny", "--weights", "1;2"), "--weights must be a number for each slice"),
        (("tiny", "--weights", "1,2,3"), "weights must have shape (2,)"),
        (("tiny", "--admission", "random"), "admission must be static"),
        (("tiny", "--action", "shares"), "unknown action"),
        (("tiny", "--figure", "split.txt"), "--figure"),
        (("cities",), "is a family"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line(scpf, arguments, message):
    status, out, errors = scpf("allocate", *arguments)
    assert (status, out) == (1, "") and message in errors.splitlines()[-1]
