"""A model is scored as it plays in the environment that it was trained in, or it is refused."""

import copy
import json
import shutil
import zipfile

import gymnasium
import numpy as np
import pytest
import stable_baselines3
import torch
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import scpf_env
from scpf_agents import SliceVecEnv
from scpf_baselines import SB3Model, evaluate, make_policy
from scpf_cli.main import main

NASH = "scpf_baselines:SliceVsNash-v0"
ON = {"n_steps": 8}
OFF = {"learning_starts": 30, "buffer_size": 50, "batch_size": 4, "policy_kwargs": {"net_arch": [8]}}
QUICK = {"runs": 2, "steps": 5, "burn_in": 0, "nash_conv": False}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def games(wrap=lambda env: env, agent="slice_0", **settings):
    return DummyVecEnv([lambda: wrap(gymnasium.make(NASH, scenario="tiny", agent=agent, **settings))] * 2)


def trained(env, algorithm=PPO, policy="MlpPolicy", settings=ON, **learning):
    """A few steps of training, and then weights that make its actions depend on what it sees."""
    model = algorithm(policy, env, seed=0, **copy.deepcopy(settings)).learn(32, **learning)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights += 0.1 * torch.randn_like(weights)
    return model


def assert_plays_as_in_training(model, policy, agent="slice_0"):
    """SB3's own loop in the training environment, against ours on the same seed."""
    env, state = model.get_env(), None
    env.training = False
    env.seed(7)
    observations = env.reset()
    ours, player = gymnasium.make_vec(NASH, 2, scenario="tiny", agent=agent), make_policy(policy, "tiny")
    for _ in range(2):  # a recurrent state must not outlast an episode
        seen = ours.reset(seed=7)[0]
        player.reset(np.arange(2))
        loads = []
        for _ in range(8):
            seen, _, _, _, infos = ours.step(player(seen))
            loads.append(infos["btd_sum"])
    for expected in loads:
        actions, state = model.predict(observations, state, deterministic=True)
        observations, _, _, infos = env.step(actions)
        np.testing.assert_allclose([info["btd_sum"] for info in infos], expected)
    assert np.ptp(loads) > 0


def rescaled(low, high):
    return lambda env: wrappers.RescaleAction(env, np.float32(low), np.float32(high))


@pytest.mark.parametrize(
    ("name", "settings", "wrap"),
    [
        ("PPO", ON, lambda env: env),
        ("PPO", ON | {"use_sde": True, "policy_kwargs": {"squash_output": True}}, rescaled(-1, 1)),
        ("A2C", ON, rescaled(-3, 2)),
        ("SAC", OFF, lambda env: env),
        ("TD3", OFF, rescaled(-1, 1)),
    ],
)
@pytest.mark.parametrize("normalized", [False, True])
def test_a_model_and_its_file_play_as_in_training(name, settings, wrap, normalized, tmp_path):
    env = VecNormalize(games(wrap)) if normalized else games(wrap)
    model = trained(env, getattr(stable_baselines3, name), settings=settings)
    model.save(tmp_path / "model.zip")
    if normalized:
        env.save(tmp_path / "model_vecnormalize.pkl")
    for policy in (tmp_path / "model.zip", model, model.predict):
        assert_plays_as_in_training(model, policy)


@pytest.mark.parametrize("wrap", [lambda env: env, VecNormalize])
def test_a_model_of_the_assisted_id_plays_as_in_training(wrap, tmp_path):
    model = trained(env := wrap(games(rescaled(0, 3), "slice_1", assisted=True)))
    model.save(tmp_path / "model.zip")
    if wrap is VecNormalize:
        env.save(tmp_path / "model_vecnormalize.pkl")
    for policy in (tmp_path / "model.zip", model):
        assert_plays_as_in_training(model, policy, "slice_1")


@pytest.mark.integration
@pytest.mark.parametrize(
    ("name", "policy", "settings"),
    [
        ("RecurrentPPO", "MlpLstmPolicy", ON),
        ("TRPO", "MlpPolicy", ON),
        ("TQC", "MlpPolicy", OFF),
        ("CrossQ", "MlpPolicy", OFF),
        ("ARS", "LinearPolicy", {"n_delta": 2}),
    ],
)
def test_sb3_contribs_models_do_too(name, policy, settings, tmp_path):
    import sb3_contrib

    model = trained(VecNormalize(games(rescaled(-1, 1))), getattr(sb3_contrib, name), policy, settings)
    model.save(tmp_path / "model.zip")
    model.get_env().save(tmp_path / "model_vecnormalize.pkl")
    for given in (tmp_path / "model.zip", model):
        assert_plays_as_in_training(model, given)


@pytest.mark.integration
def test_dqn_on_the_sector_view_is_scored_as_a_team(tmp_path):
    import supersuit

    env = supersuit.pettingzoo_env_to_vec_env_v1(scpf_env.sector_env("tiny", levels=3))
    env = supersuit.concat_vec_envs_v1(env, 1, base_class="stable_baselines3")
    model = stable_baselines3.DQN("MlpPolicy", env, **copy.deepcopy(OFF)).learn(64)
    model.save(tmp_path / "model.zip")

    def team(seen):
        return np.array([model.predict(one, deterministic=True)[0] for one in seen])

    direct, by_hand = (
        evaluate("micro", policy, **QUICK) for policy in (tmp_path / "model.zip", scpf_env.TeamPolicy("micro", team, 3))
    )
    np.testing.assert_array_equal(direct.carried_load, by_hand.carried_load)


def test_a_model_plays_the_slices_that_it_was_trained_as_unless_given_to_another():
    second = trained(VecNormalize(games(agent="slice_1")))
    assert_plays_as_in_training(second, second, "slice_1")
    for policy, is_nash in [
        (second, [True, False]),
        ({"slice_0": second}, [False, True]),
        (trained(SliceVecEnv("tiny", 2)), [False, False]),
    ]:
        assert (evaluate("tiny", policy, **QUICK).relative_load == 1).tolist() == is_nash


@pytest.fixture(scope="module")
def normalized(tmp_path_factory):
    """A model that was trained in a VecNormalize, with its file, and its statistics under a name that tells nothing."""
    folder, model = tmp_path_factory.mktemp("normalized"), trained(VecNormalize(games()))
    model.save(folder / "model.zip")
    model.get_env().save(folder / "numbers.pkl")
    return model, folder / "model.zip", folder / "numbers.pkl"


def test_a_normalized_model_is_never_scored_without_its_statistics(normalized):
    model, path, statistics = normalized
    for policy in (path, PPO.load(path), PPO.load(path, games()), model.policy, model.policy.predict):
        with pytest.raises(ValueError, match="VecNormalize, whose statistics are not with it"):
            evaluate("tiny", policy, **QUICK)
    with pytest.raises(ValueError, match="a new VecNormalize"):
        evaluate("tiny", PPO.load(path, VecNormalize(games())), **QUICK)
    loaded = VecNormalize.load(statistics, games())
    for policy in (SB3Model(path, statistics), SB3Model(model.policy, loaded), PPO.load(path, loaded)):
        assert_plays_as_in_training(model, policy)


def test_statistics_with_a_general_name_count_only_if_they_are_this_models(normalized, tmp_path):
    model, path, statistics = normalized
    path = shutil.copy(path, tmp_path)
    other = VecNormalize(games())
    other.reset()
    other.save(tmp_path / "vec_normalize.pkl")
    with pytest.raises(ValueError, match=r"save them as .*model_vecnormalize\.pkl"):
        evaluate("tiny", path, **QUICK)
    shutil.copy(statistics, tmp_path / "vec_normalize.pkl")
    assert_plays_as_in_training(model, path)


def test_statistics_in_rl_zoo3s_folder_are_used_or_named(tmp_path):
    (model := trained(VecNormalize(games()))).save(path := tmp_path / "best_model.zip")
    (statistics := tmp_path / "SliceVsNash-v0" / "vecnormalize.pkl").parent.mkdir()
    model.get_env().save(statistics)
    assert_plays_as_in_training(model, path)
    model.get_env().save(statistics)  # of a later step
    with pytest.raises(ValueError, match=r"pass vec_normalize=.*SliceVsNash-v0.+vecnormalize\.pkl"):
        evaluate("tiny", path, **QUICK)


def test_a_checkpoint_finds_its_statistics(tmp_path):
    trained(VecNormalize(games()), callback=CheckpointCallback(8, tmp_path, save_vecnormalize=True))
    statistics = VecNormalize.load(tmp_path / "rl_model_vecnormalize_16_steps.pkl", games())
    assert_plays_as_in_training(PPO.load(path := tmp_path / "rl_model_16_steps.zip", statistics), path)


def test_normalized_rewards_alone_need_no_statistics(tmp_path):
    (model := trained(VecNormalize(games(), norm_obs=False))).save(tmp_path / "model.zip")
    for policy in (tmp_path / "model.zip", model):
        assert_plays_as_in_training(model, policy)


def halved(env):
    return wrappers.TransformObservation(env, lambda seen: seen / 2, None)


@pytest.mark.parametrize(
    "make",
    [
        lambda: games(wrappers.NormalizeObservation),
        lambda: games(halved),
        lambda: VecNormalize(games(halved)),
        lambda: VecFrameStack(games(), 2),
        lambda: games(lambda env: wrappers.DiscretizeAction(env, 3)),
        lambda: games(lambda env: wrappers.DiscretizeAction(env, 3, multidiscrete=True)),
    ],
)
def test_a_model_whose_wrappers_cannot_be_repeated_is_refused(make):
    with pytest.raises(ValueError, match=r"evaluate\(env, model\)"):
        evaluate("tiny", trained(make()), **QUICK)


def test_the_command_scores_a_file_and_explains_a_bad_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (model := trained(games())).save("model")
    options = ["--runs", "2", "--steps", "5", "--json"]
    assert main(["compare", "tiny", "--policy", "model.zip", *options]) == 0
    row = next(row for row in json.loads(capsys.readouterr().out)["rows"] if row["policy"] == "model.zip")
    assert row["carried_load"] == pytest.approx(evaluate("tiny", model, runs=2, steps=5).carried_load[0])
    (tmp_path / "cut.zip").write_bytes((tmp_path / "model.zip").read_bytes()[:999])
    zipfile.ZipFile("other.zip", "w").close()
    for scenario, name, message in [
        ("tiny", "cut.zip", "not a whole"),
        ("tiny", "other.zip", "not a whole"),
        ("tiny", "absent.zip", "not found"),
        ("tiny", "model", "add the suffix"),
        ("micro", "model.zip", "the scenario that it was trained on"),
    ]:
        assert main(["compare", scenario, "--policy", name, *options]) == 1
        assert message in capsys.readouterr().err
