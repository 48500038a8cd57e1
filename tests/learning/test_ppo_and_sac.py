"""What PPO and SAC learn, checked against the equilibrium, the load model and the simulator's own accounts."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.distributions import Binomial

import scpf_agents
import scpf_baselines
import scpf_env
from scpf_agents import SliceVecEnv, TrainingSettings
from scpf_agents.checkpoints import simulator_seed
from scpf_agents.constraint import Prices
from scpf_agents.sb3.mlp import algorithms
from scpf_agents.sb3.mlp.experience import Experience
from scpf_agents.sb3.mlp.learner import MlpLearner
from scpf_agents.sb3.old_runs import AIM, Trim
from scpf_baselines.learned.forward import Features
from scpf_baselines.learned.run_files import learning_curve
from scpf_baselines.learned.stored import load_policy

TINY = scpf_env.load_scenario("tiny")


def mlp_learner(scenario=TINY, **settings):
    return MlpLearner(scenario, TrainingSettings.for_scenario(scenario, {"network": "mlp"} | settings), None)


def one_sector(arrival_rate, **more):
    slice_ = {"share": 1, "normalized_btd_target": 6, "mean_sojourn": 20, "reciprocal_capacity": 0.1}
    network = {"kind": "queueing", "sectors": 1}
    return scpf_env.load_scenario({"network": network, "slices": [slice_ | {"arrival_rate": arrival_rate} | more]})


def test_training_improves_on_the_untrained_policy_and_meets_the_targets(tmp_path):
    scpf_agents.train(TINY, tmp_path, algorithm="ppo", steps=8_192)
    before = scpf_baselines.evaluate(TINY, tmp_path / "snapshots" / "0000000000", runs=32, nash_conv=False)
    after = scpf_baselines.evaluate(TINY, tmp_path, runs=32, nash_conv=False)
    plain = scpf_baselines.evaluate(TINY, "single-probability", runs=32, nash_conv=False)
    assert (before.relative_load < 0.85).all()  # the hold alone
    assert after.btd_ratio == pytest.approx(1, abs=0.02)
    assert (after.relative_load > 0.97).all()
    assert (plain.relative_load < 0.8).all()


@pytest.mark.parametrize("network", ["sector", "mlp"])
def test_a_trained_policy_holds_its_target_against_other_rivals(network, quick, tmp_path):
    scpf_agents.train(TINY, tmp_path, network=network, **quick)
    result = scpf_baselines.evaluate(TINY, {"slice_0": tmp_path, "slice_1": "admit-all"}, runs=32, nash_conv=False)
    assert result.btd_ratio[0] == pytest.approx(1, abs=0.02)


def test_an_mlp_whose_target_is_slack_learns_to_admit_everyone(tmp_path):
    scpf_agents.train(
        one_sector(0.05), tmp_path, network="mlp", steps=5_000, games=32, rollout_steps=8, learning_rate=0.02
    )
    curve = learning_curve(tmp_path)
    assert curve["blocking"][0] > 0.3
    assert curve["blocking"][-5:].mean() < 0.02
    assert curve["price"][-1] < curve["price"][0]


@pytest.mark.parametrize("network", ["sector", "mlp"])
def test_with_a_fixed_price_of_zero_load_is_all_that_counts(network, tmp_path):
    status = scpf_agents.train(
        one_sector(1),
        tmp_path,
        steps=5_000,
        games=32,
        rollout_steps=8,
        learning_rate=0.02,
        network=network,
        lagrangian=False,
        prices=np.zeros(1),
    )
    assert (learning_curve(tmp_path)["price"] == 0).all()
    assert status.carried_load[0] > 18  # of 20 offered; the target allows 5


@pytest.mark.slow
def test_sac_with_an_mlp_learns_to_turn_users_away(tmp_path):
    scpf_agents.train(TINY, tmp_path, algorithm="sac", network="mlp", steps=4_000, games=16, rollout_steps=16)
    btd = learning_curve(tmp_path)["btd_over_target"]
    assert btd[:2].min() > 2
    assert btd[-2:].max() < 1.4


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.parametrize("mode", ["shared", "independent"])
def test_the_stored_mlp_is_the_trained_one(algorithm, mode, tmp_path):
    trained = mlp_learner(algorithm=algorithm, mode=mode, games=4, rollout_steps=8, learning_rate=0.05)
    trained.advance(0)
    (tmp_path / "policy.safetensors").write_bytes(trained.policy_bytes())
    observations = scpf_env.Simulator(TINY, 5, seed=1).reset().observations.reshape(10, -1)
    features = torch.as_tensor(Features(TINY)(observations))
    with torch.no_grad():
        if algorithm == "ppo":
            expected = trained.model.policy(torch.hstack([features, torch.ones(10, 4)]), deterministic=True)[0].numpy()
        else:
            expected = (1 + trained.model.actor(features, deterministic=True).numpy()) / 2
    assert np.ptp(expected) > 1e-3
    assert load_policy(tmp_path, TINY)["slice_0"].policy(observations) == pytest.approx(expected, abs=1e-5)


def test_independent_networks_get_gradients_from_their_own_slice_only():
    actor = algorithms.actor_of(mlp_learner(mode="independent", games=2).model)
    features = Features(TINY)(scpf_env.Simulator(TINY, 2, seed=0).reset().observations.reshape(4, -1))
    actor(torch.as_tensor(features))[1::2].sum().backward()
    gradients = [sum(weight.grad.abs().sum() for weight in member.parameters()) for member in actor.members]
    assert gradients[0] == 0 < gradients[1]


def test_exploring_admits_as_many_as_the_deterministic_policy_and_scores_its_tosses_as_a_binomial():
    trained = mlp_learner(games=4, rollout_steps=8, learning_rate=0.05)
    trained.advance(0)
    policy = trained.model.policy
    features = torch.as_tensor(trained.model._last_obs[:1]).repeat(20_000, 1)

    # Many draws for one observation average to the deterministic action.
    with torch.no_grad():
        old_mean = policy(features[:1], deterministic=True)[0][0]
        actions, _, old_log_prob = policy(features)
    assert actions.mean(dim=0) == pytest.approx(old_mean, abs=4 * 0.5 / 20_000**0.5)

    # After more learning, their log-probabilities have changed as a binomial's do.
    trained.advance(0)
    with torch.no_grad():
        new_mean = policy(features[:1], deterministic=True)[0][0]
        new_log_prob = policy.evaluate_actions(features, actions)[1].view_as(old_log_prob)
    _, tosses = policy._split(features)
    heads = (actions * tosses).round()
    expected = Binomial(tosses, new_mean).log_prob(heads) - Binomial(tosses, old_mean).log_prob(heads)
    assert (new_log_prob - old_log_prob).numpy() == pytest.approx(expected.numpy(), abs=1e-3)


def test_rewards_by_sector_add_up_to_the_environments():
    game = SliceVecEnv(TINY, 3, ["slice_1"], seed=0, prices=[0.3, 2.5])
    experience = Experience(game, [1], adds_arrivals=True)
    experience.reset()
    experience.step(np.full((3, 4), 0.4))
    total = experience._rewards_by_sector().sum(axis=2)[:, 0] / game.simulator.load_scale[1]
    assert total == pytest.approx(game.result.rewards[:, 1])


@pytest.mark.parametrize(("ticks", "rate"), [(1, 0.5), (10, 0.05), (600, 0.001)])
def test_the_learner_is_told_where_users_arrived(ticks, rate):
    game = SliceVecEnv(one_sector(rate).replace(ticks_per_step=ticks), 16, seed=0)
    experience = Experience(game, [0], adds_arrivals=True)
    seen = []
    experience.reset()
    for _ in range(60):
        experience.step(np.full((16, 1), 0.5))
        assert (experience.arrived == (game.result.admitted + game.result.blocked > 0)).all()
        seen.append(experience.arrived)
    assert 0.2 < np.mean(seen) < 0.8


def test_prices_find_the_multiplier_of_a_slice_that_always_plays_its_best():
    # With BTD/target = T/100, T − p·T·(T/100 − 1) peaks at T = 50(1 + p)/p, which is 100 at p = 1.
    prices = Prices(np.array([0.4, 5.0]))
    for _ in range(400):
        prices.update((1 + prices.current) / (2 * prices.current) - 1)
    assert prices.current == pytest.approx(1, abs=1e-3)


@given(st.floats(-1.5, 1.5), st.floats(0.4, 1.5))
def test_the_trim_finds_its_root_though_its_slope_is_wrong(root, true_over_assumed_slope):
    trim = Trim(1)
    for step in range(40):
        excess = AIM * np.exp(0.5 * true_over_assumed_slope * (trim.current - root)) - 1
        trim.update(excess, np.array([0.5]), average=step >= 20)
    assert trim.best()[0] == pytest.approx(root, abs=1e-3)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 10**12)), min_size=2, max_size=2, unique=True))
def test_no_two_training_games_share_a_seed_and_none_is_an_evaluation_seed(starts):
    first, second = (simulator_seed(*start) for start in starts)
    assert min(first, second) >= 2**64
    assert abs(first - second) >= 2**16  # the most games in a run
