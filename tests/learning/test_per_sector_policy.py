"""One agent for a whole slice, with a network that is shared by its sectors."""

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import scpf_env
from scpf_agents import BiddingVecEnv, PerSectorPolicy, SliceVecEnv
from scpf_baselines import evaluate, make_policy
from scpf_cli.main import main
from tests.core.games import small_cellular

QUICK = {"runs": 2, "steps": 9, "burn_in": 0, "nash_conv": False}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def tables(scenario="tiny", games=2, assisted=True, **settings):
    return SliceVecEnv(scenario, games, assisted=assisted, observation="sectors", **settings)


def trained(env, algorithm=PPO, **policy_kwargs):
    """A few steps of training, and then weights that make its actions depend on what it sees."""
    settings = {"batch_size": 8} if algorithm is PPO else {}
    model = algorithm(PerSectorPolicy, env, n_steps=8, policy_kwargs=policy_kwargs, seed=0, **settings).learn(32)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.05 * torch.randn_like(weights)
    return model


def test_a_sectors_action_depends_on_its_row_alone_and_the_value_on_no_order():
    policy = trained(env := tables()).policy
    seen, order = torch.tensor(env.reset()), [2, 0, 3, 1]
    actions, values, _ = policy(seen, deterministic=True)
    shuffled, same_values, _ = policy(seen[:, order], deterministic=True)
    torch.testing.assert_close((shuffled, same_values), (actions[:, order], values))
    alone = policy.for_sectors(1).predict(seen[:, :1].numpy(), deterministic=True)[0]
    np.testing.assert_allclose(alone, actions[:, :1].detach(), atol=1e-6)
    assert actions.std() > 1e-3


@pytest.mark.parametrize("assisted", [False, True])
def test_the_deterministic_action_admits_as_many_as_the_coins_whose_odds_are_reported(assisted):
    policy = trained(env := tables(assisted=assisted), temperature=1).policy
    seen = torch.tensor(env.reset()[:1])
    with torch.no_grad():
        policy.action_net.bias += 1
        tosses, _, log_probs = policy(seen.expand(20_000, -1, -1))
        action = policy(seen, deterministic=True)[0][0].numpy()
    assert set(tosses.unique().tolist()) == {-1, 1}
    admission = 1 / (1 + np.exp(-4 * action)) if assisted else (1 + action) / 2
    np.testing.assert_allclose((tosses > 0).float().mean(axis=0), admission, atol=4 * 0.5 / 20_000**0.5)
    np.testing.assert_allclose(log_probs.exp(), np.where(tosses > 0, admission, 1 - admission).prod(axis=1), rtol=1e-4)


@pytest.mark.parametrize(
    ("algorithm", "assisted", "wrap", "policy_kwargs"),
    [
        (PPO, True, lambda env: VecNormalize(env, norm_obs=False), {}),
        (PPO, False, lambda env: env, {"net_arch": {"pi": [8], "vf": [4, 4]}}),
        (A2C, True, VecNormalize, {"exploration": "gaussian", "log_std_init": -1}),
    ],
)
def test_a_model_and_its_file_play_as_in_training(algorithm, assisted, wrap, policy_kwargs, tmp_path):
    model = trained(env := wrap(tables(assisted=assisted, max_cycles=8)), algorithm, **policy_kwargs)
    env.unwrapped.max_cycles = 200  # a file is sure of its slices once an episode has ended
    model.save(path := tmp_path / "model.zip")
    if wrap is VecNormalize:
        env.save(tmp_path / "model_vecnormalize.pkl")
        with pytest.raises(ValueError, match="norm_obs=False"):
            make_policy(path, "micro")
    policies = [make_policy(given, "tiny") for given in (model, path, algorithm.load(path, env))]
    env.training = False
    for policy in policies:
        env.seed(7)
        simulator = scpf_env.Simulator("tiny", 2, 7)
        seen, result = env.reset(), simulator.reset()
        policy.reset(np.arange(4))
        for _ in range(30):
            seen, _, _, infos = env.step(model.predict(seen, deterministic=True)[0])
            result = simulator.step(policy(result.observations.reshape(4, -1)).reshape(2, 2, 4))
        assert [info["btd_sum"] for info in infos] == result.btd_sum.ravel().tolist()


def test_it_is_scored_drawn_and_met_as_a_rival_on_a_network_of_another_size(tmp_path):
    (model := trained(tables(max_cycles=8), temperature=0.5)).save(path := tmp_path / "model.zip")
    other = small_cellular(*[{"arrival_rate": 1, "share": 1 / 3}] * 3)

    @torch.no_grad()
    def by_hand(seen):
        hidden = model.policy.mlp_extractor.policy_net(torch.tensor(seen))
        return model.policy.action_net(hidden)[..., 0].numpy() / 0.5 / 4

    held = scpf_env.HoldTarget(other, by_hand, assisted=True, observation="sectors")
    ours, expected = (evaluate(other, policy, **QUICK) for policy in (path, held))
    np.testing.assert_array_equal(ours.carried_load, expected.carried_load)
    assert ours.judged == (0, 1, 2)

    states = []
    for rival in (make_policy(path, other), held):
        env = scpf_env.parallel_env(other, agents=["slice_0"], opponents=rival)
        env.reset(seed=0)
        for _ in range(5):
            env.step({"slice_0": np.ones(3)})
        states.append(env.state())
    np.testing.assert_array_equal(*states)
    assert main(["render", "micro", "--policy", str(path), "--steps", "2", "--out", str(tmp_path / "a.gif")]) == 0


def test_the_policy_alone_is_saved_and_loaded(tmp_path):
    policy = trained(env := tables(), exploration="gaussian").policy
    policy.save(tmp_path / "policy.pth")
    seen = env.reset()
    again = PerSectorPolicy.load(tmp_path / "policy.pth")
    np.testing.assert_array_equal(*(one.predict(seen, deterministic=True)[0] for one in (policy, again)))


@pytest.mark.parametrize(
    ("env", "settings", "message"),
    [
        (lambda: SliceVecEnv("tiny", 2), {}, 'observation="sectors"'),
        (tables, {"policy_kwargs": {"exploration": "gauss"}}, "did you mean 'gaussian'"),
        (tables, {"policy_kwargs": {"temperature": 0}}, "temperature must be"),
        (tables, {"policy_kwargs": {"features_extractor_class": FlattenExtractor}}, "keep a row for each sector"),
        (tables, {"policy_kwargs": {"assisted": "yes"}}, "assisted must be"),
        (tables, {"use_sde": True}, "use_sde"),
    ],
)
def test_a_mistake_is_named(env, settings, message):
    with pytest.raises(ValueError, match=message):
        PPO(PerSectorPolicy, env(), **settings)


@pytest.mark.parametrize("assisted", [False, True])
def test_a_wrapper_that_only_drops_the_record_changes_no_action(assisted):
    plain, wrapped = tables(assisted=assisted), tables(assisted=assisted)
    del wrapped.observation_space.scpf_view
    seen = plain.reset()
    np.testing.assert_array_equal(*(trained(env).predict(seen, deterministic=True)[0] for env in (plain, wrapped)))


def test_with_longer_rows_it_asks_whether_the_environment_is_assisted(tmp_path):
    env = VecFrameStack(tables(), 2)
    with pytest.warns(UserWarning, match="cannot tell whether the environment is assisted"):
        PPO(PerSectorPolicy, env)

    trained(env, assisted=True, temperature=1).save(tmp_path / "model.zip")
    policy, seen = PPO.load(tmp_path / "model.zip").policy, torch.tensor(env.reset())
    logits = policy.get_distribution(seen).distribution.logits
    torch.testing.assert_close(4 * policy(seen, deterministic=True)[0], logits)


def test_a_network_that_was_trained_without_the_hold_can_be_played_without_it():
    policy = scpf_env.TeamPolicy("tiny", lambda seen: np.full(seen.shape[:2], 0.05), levels=None)
    result = evaluate("tiny", policy, runs=16, nash_conv=False)
    assert (abs(result.blocking - 0.95) < 2 * result.blocking_ci).all()


def test_coins_for_bids_are_warned_of():
    with pytest.warns(UserWarning, match="gaussian"):
        PPO(PerSectorPolicy, BiddingVecEnv("tiny", 1))


def test_whole_slices_learn_where_to_admit():
    """The hold alone meets the target, so the untrained policy, which admits alike everywhere, is the yardstick."""
    env = VecNormalize(tables(games=32, max_cycles=400), norm_obs=False, gamma=0.9)
    settings = {"n_steps": 16, "batch_size": 128, "n_epochs": 1, "gamma": 0.9, "gae_lambda": 0.8}
    model = PPO(PerSectorPolicy, env, 3e-3, policy_kwargs={"temperature": 1}, seed=0, **settings)
    before, after = (evaluate("tiny", model.learn(steps), runs=16, nash_conv=False).score for steps in (0, 60_000))
    assert before.max() < 0.85 and after.min() > 0.92
