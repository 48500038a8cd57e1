"""Stable-Baselines3 on the sector view: its `VecEnv`, and scoring what was trained there."""

import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import scpf_env
from scpf_agents import SectorVecEnv
from scpf_baselines import compare, evaluate, make_policy, run_benchmark
from tests.core.games import small_cellular

QUICK = {"runs": 2, "steps": 9, "burn_in": 0, "nash_conv": False}
FAMILY = small_cellular(*[{"arrival_rate": {"uniform": [1, 3]}}] * 2, family={})


def trained(env, algorithm=PPO):
    """A few steps of training, and then weights that make its actions depend on what it sees."""
    settings = {"n_steps": 8, "n_epochs": 1} if algorithm is PPO else {"buffer_size": 999}
    model = algorithm("MlpPolicy", env, seed=0, **settings).learn(8 * env.num_envs)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.3 * torch.randn_like(weights)
    return model


@pytest.mark.parametrize("game", ["tiny", FAMILY], ids=["scenario", "family"])
def test_its_rows_are_the_agents_of_each_game_up_to_their_final_observations(game):
    env = SectorVecEnv(game, 2, seed=5, max_cycles=3)
    second = scpf_env.sector_env(game, reward="difference", assisted=True, max_cycles=3)
    rows, rng = slice(len(second.possible_agents), None), np.random.default_rng(0)
    np.testing.assert_array_equal(env.reset()[rows], list(second.reset(seed=6)[0].values()))
    returns, by_slice = 0, scpf_env.SectorBatch(game, 2, 5, assisted=True)
    by_slice.reset()
    while second.agents:
        observations, rewards, dones, infos = env.step(actions := rng.integers(2, size=env.num_envs))
        seen, paid, _, ended, told = second.step(dict(zip(second.agents, actions[rows], strict=True)))
        last = [info.get("terminal_observation", own) for info, own in zip(infos, observations, strict=True)]
        np.testing.assert_array_equal(last[rows], list(seen.values()))
        np.testing.assert_allclose(rewards[rows], list(paid.values()), rtol=1e-6)
        assert dones[rows].tolist() == list(ended.values())
        assert [info["cost"] for info in infos[rows]] == [info["cost"] for info in told.values()]
        returns += by_slice.step(actions.reshape(2, 2, -1))[1].mean(axis=(1, 2)).repeat(env.num_envs // 2)
    assert all(info["TimeLimit.truncated"] for info in infos)
    np.testing.assert_allclose([info["episode"]["r"] for info in infos], returns, rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(observations[rows], list(second.reset()[0].values()))


@pytest.mark.parametrize(
    ("algorithm", "wrap", "settings"),
    [
        (PPO, lambda env: VecNormalize(env, norm_obs=False), {}),
        (PPO, VecNormalize, {"levels": 3}),
        (PPO, VecMonitor, {"assisted": False}),
        (PPO, VecMonitor, {"hold": False}),
        (DQN, lambda env: env, {}),
    ],
)
def test_a_model_and_its_file_play_as_in_training_and_on_other_networks(algorithm, wrap, settings, tmp_path):
    model = trained(env := wrap(SectorVecEnv("tiny", 2, **settings)), algorithm)
    model.save(path := tmp_path / "model.zip")
    if wrap is VecNormalize:
        with pytest.raises(ValueError, match="vec_normalize="):
            evaluate("tiny", path, **QUICK)
        env.save(tmp_path / "model_vecnormalize.pkl")
    env.training = False
    for given in (model, path):
        env.seed(7)
        simulator, policy, chosen = scpf_env.Simulator("tiny", 2, 7), make_policy(given, "tiny"), []
        seen, result = env.reset(), simulator.reset()
        policy.reset(np.arange(4))
        for _ in range(30):
            chosen.append(model.predict(seen, deterministic=True)[0])
            seen, _, _, infos = env.step(chosen[-1])
            result = simulator.step(policy(result.observations.reshape(4, -1)).reshape(2, 2, 4))
        assert [info["btd_sum"] for info in infos[::4]] == result.btd_sum.ravel().tolist()
        assert np.ptp(chosen) > 0
    one, other = compare(small_cellular(), {"model": model, "file": path}, **QUICK).to_dict()["rows"][-4::2]
    assert one["carried_load"] == other["carried_load"] > 0


def test_without_the_hold_it_is_the_plain_game_with_the_assisted_observations():
    unheld = SectorVecEnv("tiny", 2, hold=False)
    plain = SectorVecEnv("tiny", 2, assisted=False)
    held = SectorVecEnv("tiny", 2)
    for env in (unheld, plain, held):
        env.reset()
    everyone = np.ones(unheld.num_envs, int)  # which breaks both targets
    for _ in range(60):
        seen, rewards, _, _ = unheld.step(everyone)
        plain_seen, plain_rewards, _, _ = plain.step(everyone)
        held_seen, _, _, _ = held.step(everyone)
        np.testing.assert_array_equal(rewards, plain_rewards)

    assert unheld.observation_space == held.observation_space
    logs = 2 * np.sign(plain_seen) * np.log1p(np.abs(plain_seen)) - 1
    np.testing.assert_allclose(seen[:, :15], logs, atol=1e-5)
    offset = unheld.observation_layout["offset"]
    assert not seen[:, offset].any() and held_seen[:, offset].all()


def test_the_suite_takes_a_model():
    model = trained(SectorVecEnv("tiny", 2))
    assert run_benchmark({"mine": model}, "low-latency-flood").by_task[0]["score"] > 0.3


def test_a_model_whose_spaces_fit_no_view_is_refused():
    with pytest.raises(ValueError, match=r"shape \(48,\), .* \(15,\) here, or \(24,\) with assisted=True"):
        evaluate("tiny", trained(VecFrameStack(SectorVecEnv("tiny", 1), 2)), **QUICK)
    env = SectorVecEnv("tiny", 1)
    env.observation_space = spaces.Box(-np.inf, np.inf, (24,))
    with pytest.raises(ValueError, match="other bounds"):
        evaluate("tiny", trained(env), **QUICK)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SectorVecEnv("tiny", 0), "num_games must be"),
        (lambda: SectorVecEnv("tiny", hold="no"), "hold must be"),
        (lambda: SectorVecEnv("tiny", reward="team"), "unknown reward"),
        (
            lambda: (env := SectorVecEnv("tiny", 1), env.reset(), env.step(np.ones(3))),
            r"actions must have shape \(8,\)",
        ),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_stock_ppo_learns_which_sectors_to_refuse():
    """The hold alone meets the target, so the yardstick is the best uniform admission under it."""
    env = VecNormalize(SectorVecEnv("tiny", 32, levels=5), norm_obs=False, gamma=0.9)
    model = PPO("MlpPolicy", env, 3e-3, n_steps=16, batch_size=512, n_epochs=1, gamma=0.9, gae_lambda=0.8, seed=0)
    scores = [evaluate("tiny", scpf_env.HoldTarget("tiny", np.full(4, 0.5)), runs=16, nash_conv=False).score]
    for steps in (0, 20_000 * 8):
        scores.append(evaluate("tiny", model.learn(steps), runs=16, nash_conv=False).score)
    assert max(scores[0].min(), scores[1].min()) < 0.9 and scores[2].min() > 0.95
