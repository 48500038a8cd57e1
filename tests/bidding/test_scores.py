"""`evaluate_bids`, the policies that it takes and refuses, and `scpf bids`."""

import json
import sys

import gymnasium
import numpy as np
import pytest
from PIL import Image
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_env
from scpf_baselines import evaluate, evaluate_bids, make_bidders, make_policy, solve_bids
from scpf_baselines.learned import GENERALIST
from scpf_baselines.rollouts import make_plan
from scpf_cli.main import main
from tests.bidding.test_environment import THREE, btd_sums_for, counted, queues, shares_of
from tests.core.games import worked_example

QUICK = {"runs": 3, "steps": 20, "burn_in": 2}
FLAGS = ("--runs", "3", "--steps", "20", "--burn-in", "2")
GAUSSIAN = {"exploration": "gaussian", "log_std_init": -1.8}


def bidding_model(env, timesteps=0):
    settings = {"n_steps": 16, "n_epochs": 2, "gamma": 0, "learning_rate": 5e-3, "policy_kwargs": GAUSSIAN}
    return PPO(scpf_agents.PerSectorPolicy, env, batch_size=128, seed=0, **settings).learn(timesteps)


def by_hand(model, statistics=None):
    def predict(tables):
        if statistics is not None:
            tables = statistics.normalize_obs(tables)
        return model.policy.for_sectors(tables.shape[1]).predict(tables, deterministic=True)[0]

    return predict


@pytest.fixture(scope="module")
def trained():
    return bidding_model(scpf_agents.BiddingVecEnv("tiny", 16), 20_000)


@pytest.fixture
def scpf(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def test_the_figures_are_those_of_playing_the_environment():
    scenario = queues([1, 0.5, 2], [2, 1, 0.5])  # so crowded that no slice is ever alone in a sector
    plan = make_plan(scpf_env.load_scenario(scenario), **QUICK)
    env = scpf_env.bidding_env(scenario)
    sums = np.zeros((plan.runs, 4, 2))
    for run in range(plan.runs):
        env.reset(seed=plan.first_seed + run)
        for step in range(plan.burn_in + plan.steps):
            equilibrium = btd_sums_for(env, solve_bids(counted(env)[1], shares_of(env)))
            infos = env.step({agent: np.zeros(3) for agent in env.agents})[4]
            if step >= plan.burn_in:
                for row, key in enumerate(("btd_sum", "best_response_btd_sum", "users")):
                    sums[run, row] += [info[key] for info in infos.values()]
                sums[run, 3] += equilibrium

    btd, best, users, equilibrium = sums.sum(axis=0)
    result = evaluate_bids(scenario, "scpf", **QUICK)
    assert result.regret == pytest.approx(1 - best / btd)
    assert result.btd_ratio == pytest.approx(btd / equilibrium)
    assert result.mean_btd == pytest.approx(btd / users)
    assert result.nash_conv == pytest.approx(result.regret.sum())

    # Student's interval for three runs, of each run's own regret, which is the same to first order.
    of_each_run = 1 - sums[:, 1] / sums[:, 0]
    assert result.regret_ci == pytest.approx(4.303 * of_each_run.std(axis=0, ddof=1) / 3**0.5, rel=0.2)


def test_only_the_equilibrium_has_no_regret():
    nash = evaluate_bids(THREE, "nash", **QUICK)
    assert (nash.regret < 1e-3).all() and nash.btd_ratio == pytest.approx(1, abs=1e-3)
    one_differs = evaluate_bids(THREE, "slice_1=scpf", **QUICK)
    assert one_differs.regret[1] > 0.01 and one_differs.btd_ratio[1] > 1


@pytest.mark.filterwarnings("error")
def test_an_empty_slice_and_a_single_one_have_no_regret():
    result = evaluate_bids(queues([0.2, 0.1], [0, 0]), "myopic", **QUICK)
    assert (result.regret.tolist(), result.btd_ratio.tolist(), result.nash_conv_ci) == ([0, 0], [1, 0], 0)
    assert evaluate_bids(queues([0.2, 0.1]), "scpf", **QUICK).btd_ratio.tolist() == [1]


def test_the_admission_can_be_named():
    named = evaluate_bids("tiny", "scpf", admission="admit-all", **QUICK)
    assert np.array_equal(named.mean_btd, evaluate_bids("tiny", "scpf", admission=np.ones((2, 4)), **QUICK).mean_btd)
    assert (named.mean_btd > evaluate_bids("tiny", "scpf", **QUICK).mean_btd).all()
    with pytest.raises(ValueError, match="admission must be static"):
        evaluate_bids("tiny", "scpf", admission="random", **QUICK)


def test_ppo_in_self_play_comes_closer_to_the_equilibrium(trained):
    untrained = bidding_model(scpf_agents.BiddingVecEnv("tiny", 16))
    plan = {"runs": 8, "steps": 50, "burn_in": 0}
    assert evaluate_bids("tiny", trained, **plan).nash_conv < 0.5 * evaluate_bids("tiny", untrained, **plan).nash_conv


def test_a_saved_model_plays_a_network_of_another_size(trained, tmp_path):
    trained.save(tmp_path / "model.zip")
    expected = evaluate_bids(worked_example(), by_hand(trained), **QUICK).regret
    assert evaluate_bids(worked_example(), tmp_path / "model.zip", **QUICK).regret == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match='only a model with observe="own" another number of slices'):
        evaluate_bids(THREE, trained, **QUICK)


def test_a_model_plays_its_own_slice_and_sees_what_it_was_trained_on():
    env = gymnasium.make("scpf_baselines:BidderVsNash-v0", scenario="tiny", agent="slice_1", observe="own")
    model = PPO(scpf_agents.PerSectorPolicy, env, policy_kwargs=GAUSSIAN)
    model.policy.action_net.weight.data *= 20  # so that its bids depend on what it sees
    for given, agent in ((model, "slice_1"), ({"slice_2": model}, "slice_2")):
        expected = evaluate_bids(THREE, {agent: by_hand(model)}, observe="own", **QUICK).regret
        assert evaluate_bids(THREE, given, **QUICK).regret == pytest.approx(expected, rel=1e-4)


def test_a_models_statistics_are_found(tmp_path):
    env = VecNormalize(scpf_agents.BiddingVecEnv("tiny", 16))
    model = bidding_model(env, 1024)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="whose statistics are not with it"):
        evaluate_bids("tiny", tmp_path / "model.zip", **QUICK)
    env.save(tmp_path / "model_vecnormalize.pkl")
    expected = evaluate_bids("tiny", by_hand(model, env), **QUICK).regret
    assert evaluate_bids("tiny", tmp_path / "model.zip", **QUICK).regret == pytest.approx(expected, rel=1e-4)


def test_a_model_can_be_an_opponent(trained):
    rewards = []
    for opponents in (make_bidders(trained, "tiny"), by_hand(trained), "scpf"):
        env = gymnasium.make("scpf_env:BidderVsNash-v0", scenario="tiny", opponents=opponents)
        env.reset(seed=0)
        rewards.append(sum(env.step(np.zeros(4))[1] for _ in range(5)))
    assert rewards[0] == pytest.approx(rewards[1], abs=1e-5) and abs(rewards[0] - rewards[2]) > 1e-3


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("threshold", "'threshold' admits users, and this is the bidding game"),
        ("slice_1=admit-all", "'admit-all' admits users"),
        (GENERALIST, "generalist' admits users"),
        (make_policy("adaptive", "tiny"), "which admits users"),
        (scpf_env.HoldTarget("tiny", np.ones(4)), "HoldTarget, which admits users"),
        (np.ones((2, 4)), "cannot play the bidding game"),
        ("miopic", "did you mean 'myopic'"),
        ({"slice_2": "nash"}, "unknown agent 'slice_2'"),
        (lambda tables: tables[..., :2, 0], r"must have shape \(6, 4\)"),
    ],
)
def test_what_cannot_bid_is_refused_by_name(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate_bids("tiny", policy, **QUICK)


def test_each_game_refuses_the_others_models_and_names(trained):
    admitting = PPO(scpf_agents.PerSectorPolicy, scpf_agents.SliceVecEnv("tiny", 1, observation="sectors"))
    with pytest.raises(ValueError, match="PPO was trained on the admission game, and this is the bidding game"):
        evaluate_bids("tiny", admitting)
    for policy in (trained, "scpf", "slice_0=myopic", make_bidders("nash", "tiny")):
        with pytest.raises(ValueError, match=r"(bids|bidding game), and this is the admission game"):
            evaluate("tiny", policy)

    model = bidding_model(scpf_agents.BiddingVecEnv("tiny", 16))
    with pytest.raises(ValueError, match=r"trained on the bidding game.*use evaluate_bids"):
        model.learn(1000, scpf_agents.ScoreCallback("tiny"))
    assert model.num_timesteps == 0


def test_the_command_prints_what_the_function_returns(scpf, tmp_path):
    status, out, _ = scpf("bids", "tiny", *FLAGS, "--figure", "bids.png")
    result = evaluate_bids("tiny", "myopic", **QUICK)
    (row,) = [line for line in out.splitlines() if line.startswith("myopic")]
    assert status == 0 and f"{result.regret[0]:.4f} ± {result.regret_ci[0]:.4f}" in row
    assert np.asarray(Image.open(tmp_path / "bids.png")).std() > 0

    printed = json.loads(scpf("bids", "tiny", *FLAGS, "--json")[1])["policies"]
    assert list(printed) == ["nash", "scpf", "myopic"]
    assert printed["myopic"]["btd_ratio"] == result.btd_ratio.tolist()


def test_the_command_takes_code_and_patterns(scpf, tmp_path, trained):
    code = "def even(tables):\n    print('noise')\n    assert tables.shape[-1] == 5\n    return 0 * tables[..., 0]\n"
    (tmp_path / "rules.py").write_text(code)
    trained.save(tmp_path / "seed-0.zip")
    policies = ("--policy", "rules.py:even", "--policy", "scpf", "--policy", "seed-*")
    printed = json.loads(scpf("bids", "tiny", *policies, "--observe", "own", *FLAGS, "--json")[1])["policies"]
    assert printed["rules.py:even"] == printed["scpf"] != printed["seed-0.zip"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tiny", "--policy", "threshold"), "admits users"),
        (("tiny", "--set", "sharing=ss"), "nothing to bid"),
        (("tiny", "--figure", "bids.txt"), "--figure"),
        (("tiny", "--observe", "mine"), "unknown observe"),
        (("cities",), "is a family"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line(scpf, arguments, message):
    status, out, errors = scpf("bids", *arguments)
    assert (status, out) == (1, "") and message in errors.splitlines()[-1]
