"""Runs of PPO and SAC with the network "sector": what they learn, store and play."""

import copy
import subprocess
import sys
import warnings

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import scpf_agents
import scpf_baselines
import scpf_env
from scpf_agents import SliceVecEnv, TrainingSettings
from scpf_agents.sb3.sector.independent import by_slice
from scpf_agents.sb3.sector.learner import PerSectorLearner
from scpf_agents.sb3.sector.rewards import NormalizeBySlice
from scpf_baselines.learned import learning_curve, read_run, stored_weights
from scpf_baselines.learned.stored import load_policy
from tests.stored.runs import DAY, FAMILY

TINY = scpf_env.load_scenario("tiny")
SPARSE = TINY.replace(ticks_per_step=1)  # so few users arrive in a step that PPO explores with coins


def trained_learner(folder, scenario=TINY, **given):
    """Return a learner after two rollouts, and store its policy in `folder`."""
    quick = {"algorithm": "ppo", "games": 4, "rollout_steps": 8}
    learner = PerSectorLearner(scenario, TrainingSettings.for_scenario(scenario, quick | given), None)
    learner.advance(0)
    learner.advance(0)
    (folder / "policy.safetensors").write_bytes(learner.policy_bytes())
    return learner


@pytest.mark.parametrize(
    ("scenario", "given"), [(TINY, {"algorithm": "sac"}), (SPARSE, {"algorithm": "ppo", "mode": "independent"})]
)
@pytest.mark.slow
def test_it_learns_more_than_the_hold_alone_gives(scenario, given, tmp_path):
    scpf_agents.train(scenario, tmp_path, steps=2_048, games=16, rollout_steps=8, **given)
    before = scpf_baselines.evaluate(scenario, tmp_path / "snapshots" / "0000000000", runs=32, nash_conv=False)
    after = scpf_baselines.evaluate(scenario, tmp_path, runs=32, nash_conv=False)
    assert (after.score - after.score_ci > before.score + before.score_ci).all()


@pytest.mark.parametrize(("scenario", "exploration"), [(TINY, "gaussian"), (SPARSE, "bernoulli")])
def test_ppo_explores_with_coins_only_where_few_users_arrive(scenario, exploration, tmp_path):
    assert trained_learner(tmp_path, scenario).model.policy.exploration == exploration


@pytest.mark.parametrize(("scenario", "algorithm"), [(TINY, "ppo"), (SPARSE, "ppo"), (TINY, "sac")])
@pytest.mark.parametrize("mode", ["shared", "independent"])
@pytest.mark.parametrize("lagrangian", [True, False])
def test_the_stored_policy_plays_the_episodes_that_the_model_plays(scenario, algorithm, mode, lagrangian, tmp_path):
    learner = trained_learner(tmp_path, scenario, algorithm=algorithm, mode=mode, lagrangian=lagrangian)
    stored = scpf_baselines.make_policy(tmp_path, scenario)
    plain_env = SliceVecEnv(scenario, 4, seed=1)
    observations = plain_env.reset()
    models_env = learner.model.get_env()
    models_env.seed(1)
    tables = models_env.reset()

    # The model gets what it saw in training, and the stored policy the simulator's own observations.
    for _ in range(30):
        actions, _ = learner.model.predict(tables, deterministic=True)
        tables, *_ = models_env.step(actions)
        observations, *_ = plain_env.step(2 * stored(observations) - 1)
        assert plain_env.result.admitted.tolist() == learner.games.result.admitted.tolist()
    assert np.ptp(actions) > 1e-3
    assert plain_env.result.admitted.sum() > 0


@pytest.mark.parametrize("lagrangian", [True, False])
@pytest.mark.parametrize("scenario", [TINY, SPARSE])
def test_on_a_network_of_another_size_it_answers_as_the_stock_model_does(scenario, lagrangian, tmp_path):
    model = trained_learner(tmp_path, scenario, lagrangian=lagrangian, hidden=5).model
    assert (type(model), type(model.policy)) == (PPO, scpf_agents.PerSectorPolicy)
    assert stored_weights(tmp_path)[0]["second"].shape == (5, 5)

    tables = SliceVecEnv(DAY, 3, seed=0, assisted=lagrangian, observation="sectors").reset()
    assert tables.shape[1] != TINY.num_sectors
    expected, _ = model.policy.for_sectors(tables.shape[1]).predict(tables, deterministic=True)
    if not lagrangian:
        expected = (expected + 1) / 2
    assert load_policy(tmp_path, DAY)["slice_0"].team(tables) == pytest.approx(expected, abs=1e-5)


def test_a_run_plays_without_torch(quick, tmp_path):
    scpf_agents.train(TINY, tmp_path, algorithm="ppo", **quick)
    assert read_run(tmp_path)["format_version"] == 4
    code = """
import sys, scpf_baselines
scpf_baselines.evaluate("tiny", sys.argv[1], runs=2, steps=5, nash_conv=False)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


@pytest.mark.parametrize("given", [{}, {"agent": "slice_1"}, {"mode": "independent"}])
def test_ppo_trains_on_a_family_through_several_episodes_and_resumes(given, tmp_path):
    scpf_agents.train(FAMILY, tmp_path, algorithm="ppo", games=1, rollout_steps=64, steps=448, **given)
    assert scpf_agents.train(out=tmp_path, resume=True, steps=512).steps == 512
    assert np.isfinite(learning_curve(tmp_path)["price"]).all()
    assert list(load_policy(tmp_path, TINY)) == ([given["agent"]] if "agent" in given else TINY.agents)


def test_a_run_for_a_slice_that_the_scenario_lacks_says_so(quick, tmp_path):
    scpf_agents.train(TINY, tmp_path, algorithm="ppo", agent="slice_1", **quick)
    with pytest.raises(ValueError, match="slice_1"):
        load_policy(tmp_path, TINY.replace(slices=[TINY.slices[0].replace(share=1)]))


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_seed_gives_one_policy_on_any_number_of_threads(algorithm, quick, tmp_path):
    def weights(name, **given):
        scpf_agents.train(TINY, tmp_path / name, algorithm=algorithm, **quick | {"steps": 64}, **given)
        return (tmp_path / name / "policy.safetensors").read_bytes()

    assert weights("a") == weights("b", threads=2) != weights("c", seed=1)


def test_the_entropy_bonus_is_used(tmp_path):
    assert trained_learner(tmp_path, entropy=0.3).model.ent_coef == 0.3


def test_the_curve_has_the_given_prices_times_the_holds_factor(quick, tmp_path):
    crowded = TINY.replace(slices=[TINY.slices[0], TINY.slices[1].replace(arrival_rate=1e-4)])
    prices = scpf_agents.train(crowded, tmp_path, prices=[2, 3], **quick).prices
    assert prices[0] > 2  # the hold turns its users away
    assert prices[1] < 3  # it has room


@pytest.mark.parametrize("given", [{}, {"algorithm": "sac"}, {"algorithm": "sac", "network": "mlp"}])
def test_shared_credit_warns_once_where_it_has_no_effect(given, quick, tmp_path):
    with pytest.warns(UserWarning, match="shared_credit has no effect") as caught:
        scpf_agents.train(TINY, tmp_path, shared_credit=0.5, **given, **quick | {"steps": 64})
        scpf_agents.train(out=tmp_path, resume=True, steps=96)
    assert len(caught) == 1


def test_shared_credit_is_silent_where_it_has_an_effect(quick, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        scpf_agents.train(TINY, tmp_path, network="mlp", shared_credit=0.5, **quick | {"steps": 64})


def test_a_given_value_is_obeyed_even_if_it_is_another_learners_default():
    assert TrainingSettings(algorithm="ppo").games == 8
    given = {"games": 64, "learning_rate": 0.005, "gamma": 0.98, "gae_lambda": 0.5, "entropy": 0.005, "hidden": 16}
    assert TrainingSettings(algorithm="ppo", **given).model_dump().items() >= given.items()


def test_each_row_goes_to_its_own_slices_function():
    owners = torch.tensor([2.0, 0, 2, 0, 0])  # no row is slice 1's
    numbers = torch.arange(5.0)
    tables = torch.stack([numbers, owners], dim=1)[:, None]
    functions = [lambda own, more, factor=factor: (factor * own[:, 0, -1], more) for factor in (1, 10, 100)]
    scaled, passed_on = by_slice(functions, tables, -numbers)
    assert scaled.tolist() == [0, 1, 200, 3, 4]
    assert passed_on.tolist() == (-numbers).tolist()


def test_every_slices_rewards_get_the_same_mean_and_spread():
    games = SliceVecEnv(TINY, 16, seed=0, prices=[0.1, 30])
    raw_env = copy.deepcopy(games)
    spreads = []
    for env in (raw_env, NormalizeBySlice(games, num_slices=2, gamma=0.5)):
        env.reset()
        rewards = np.array([env.step(np.zeros((32, 4)))[1] for _ in range(400)])[200:].reshape(-1, 2)
        spreads.append(rewards.std(axis=0))
    assert spreads[0][1] > 10 * spreads[0][0]
    assert spreads[1] == pytest.approx(1, abs=0.3)
    assert rewards.mean(axis=0) == pytest.approx(0, abs=0.3)
