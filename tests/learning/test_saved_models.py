"""Whatever `model.save` wrote plays as it did in training, as the slices that it was trained as, or says why not."""

import json
import warnings
import zipfile

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from scpf_agents import PerSectorPolicy, SectorVecEnv, SliceVecEnv
from scpf_baselines import SB3Model, evaluate, make_policy

QUICK = {"runs": 2, "steps": 5, "burn_in": 0, "nash_conv": False}
TABLES = {"assisted": True, "observation": "sectors"}
VIEWS = {
    "flat": ("MlpPolicy", lambda agent: SliceVecEnv("tiny", 2, [agent], max_cycles=6)),
    "table": (PerSectorPolicy, lambda agent: SliceVecEnv("tiny", 2, [agent], max_cycles=6, **TABLES)),
    "team": ("MlpPolicy", lambda agent: SectorVecEnv("tiny", 2, teams=[agent], max_cycles=6)),
    "id": (PerSectorPolicy, lambda agent: gymnasium.make("SliceVsNash-v0", scenario="tiny", agent=agent, **TABLES)),
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def ppo(env, policy="MlpPolicy", seed=0):
    return PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=seed)


def played_slices(policy):
    return evaluate("tiny", policy, **QUICK).judged


@pytest.mark.parametrize("view", ["flat", "table", "team"])
def test_a_model_keeps_its_slice_through_loading_and_new_environments(view, tmp_path):
    policy, make = VIEWS[view]
    ppo(make("slice_1"), policy).learn(8).save(first := tmp_path / "first.zip")
    (reloaded := PPO.load(first, env=make("slice_1"))).save(again := tmp_path / "again.zip")
    for given in (first, PPO.load(first), reloaded, again, ppo(make("slice_1"), policy)):
        assert played_slices(given) == (1,)
    assert played_slices({"slice_0": first}) == (0,)


@pytest.mark.parametrize("view", ["flat", "table", "team"])
def test_a_model_that_goes_on_as_another_slice_plays_that_one(view, tmp_path):
    policy, make = VIEWS[view]
    model = ppo(make("slice_1"), policy).learn(8)
    model.set_env(make("slice_0"))
    assert played_slices(model) == (1,)
    model.learn(8).save(tmp_path / "moved.zip")
    assert played_slices(tmp_path / "moved.zip") == (0,)


@pytest.mark.parametrize("view", ["table", "team", "id"])
@pytest.mark.parametrize("reset_num_timesteps", [True, False])
def test_a_model_that_has_not_finished_an_episode_as_its_new_slice_plays_it_or_says_so(
    view, reset_num_timesteps, tmp_path
):
    policy, make = VIEWS[view]
    model = ppo(make("slice_1"), policy).learn(8)
    model.set_env(longer := make("slice_0"))
    longer.unwrapped.max_cycles = 100
    model.learn(8, reset_num_timesteps=reset_num_timesteps).save(path := tmp_path / "moved.zip")
    assert played_slices(model) == (0,)

    for unsure in (path, PPO.load(path), SB3Model(model.policy, vec_normalize=False)):
        with pytest.warns(UserWarning, match=r"plays slice_1, but does not record.*evaluate\(env, model\)"):
            played_slices(unsure)
    assert played_slices({"slice_0": path}) == (0,)


def test_a_monitor_does_not_hide_the_new_slice_of_a_model_in_memory():
    policy, make = VIEWS["table"]
    with pytest.warns(UserWarning, match="already wrapped"):
        first, second = VecMonitor(make("slice_1")), VecMonitor(make("slice_0"))
    model = ppo(first, policy).learn(8)
    model.set_env(second)
    assert played_slices(model.learn(8)) == (0,)


def test_a_file_that_went_on_for_a_whole_episode_is_sure_of_its_slice(tmp_path):
    policy, make = VIEWS["table"]
    model = ppo(make("slice_1"), policy).learn(8)
    model.set_env(make("slice_0"))
    model.learn(8, reset_num_timesteps=False).save(tmp_path / "moved.zip")
    assert played_slices(tmp_path / "moved.zip") == (0,)


def test_a_file_whose_name_has_a_dot_and_so_no_suffix_plays_with_its_own_statistics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("lr_0.003", 0), ("lr_0", 9)):
        ppo(env := VecNormalize(SliceVecEnv("tiny", 2)), seed=seed).learn(32).save(name)
        env.save(f"{name}_vecnormalize.pkl")
    named = SB3Model("lr_0.003", "lr_0.003_vecnormalize.pkl")
    np.testing.assert_array_equal(*(evaluate("tiny", given, **QUICK).score for given in ("lr_0.003", named)))


def test_a_model_with_no_record_of_its_slices_says_that_it_plays_all():
    env = SectorVecEnv("tiny", 1, teams=["slice_1"])
    del env.observation_space.scpf_view  # as in a file of version 0.2.0
    with pytest.warns(UserWarning, match="plays them all"):
        assert played_slices(ppo(env).learn(8)) == (0, 1)


def test_a_model_of_a_slice_that_the_scenario_lacks_is_refused():
    with pytest.raises(ValueError, match="trained as slice_2, which this scenario lacks"):
        make_policy(ppo(SectorVecEnv("paper-game-queueing", 1, teams=["slice_2"])), "tiny")


def test_statistics_of_another_step_or_run_are_never_used_in_silence(tmp_path):
    path, statistics = tmp_path / "run.zip", tmp_path / "run_vecnormalize.pkl"
    model = ppo(env := VecNormalize(SliceVecEnv("tiny", 2))).learn(32)
    env.save(statistics)
    model.learn(64, reset_num_timesteps=False).save(path)
    with pytest.raises(ValueError, match="from an earlier step"):
        make_policy(path, "tiny")
    assert played_slices(SB3Model(path, statistics)) == (0, 1)

    env.save(statistics)
    np.testing.assert_array_equal(*(evaluate("tiny", given, **QUICK).score for given in (path, model)))

    other_run = ppo(VecNormalize(SliceVecEnv("tiny", 2)), seed=9).learn(96)
    for wrong in (other_run, model.learn(32, reset_num_timesteps=False)):
        wrong.get_env().save(statistics)
        with pytest.warns(UserWarning, match="another step or run"):
            make_policy(path, "tiny")


@pytest.mark.parametrize("make", [ppo, lambda env: SAC("MlpPolicy", env, buffer_size=99)])
def test_checkpoints_are_of_one_step_with_their_statistics(make, tmp_path):
    make(VecNormalize(SliceVecEnv("tiny", 2))).learn(64, CheckpointCallback(4, tmp_path, save_vecnormalize=True))
    assert [played_slices(path) for path in tmp_path.glob("*.zip")] == [(0, 1)] * 4


def test_an_off_policy_model_plays_after_being_given_an_environment(tmp_path):
    env = SliceVecEnv("tiny", 1, seed=0)
    SAC("MlpPolicy", env, buffer_size=99).learn(20).save(path := tmp_path / "sac.zip")
    with pytest.warns(UserWarning, match="played on raw ones"):
        score = evaluate("tiny", SAC.load(path, env=env), **QUICK).score
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(score, evaluate("tiny", path, **QUICK).score)


def test_a_file_of_another_library_is_not_called_damaged(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "jax.zip", "w") as archive:
        archive.writestr("data", json.dumps({"policy_class": {"__module__": "sbx.ppo.policies"}}))
    with pytest.raises(ValueError, match="load it with the library that saved it, and pass the model"):
        make_policy(path, "tiny")
