"""Each standard learner trains through the benchmark's interface, and ends well above where it began."""

import importlib
import inspect

import numpy as np
import pytest

import scpf_env
from scpf_baselines import evaluate, make_policy
from scpf_baselines.benchmark import Game
from scpf_learners import ippo

ON_TORCHRL = [pytest.param(name, marks=pytest.mark.integration) for name in ("mappo", "vdn")]
# Users admitted in the second sector have a fifth of the rate, so the equilibrium refuses them all.
SLICE = {"share": 0.5, "btd_target": 1.2, "arrival_rate": [0.2, 0.2], "mean_sojourn": 40}
GAME = {"network": {"kind": "queueing"}, "slices": [SLICE | {"reciprocal_capacity": [0.1, 0.5]}] * 2}


def trained(name, folder, steps, **settings):
    scenario, learner = scpf_env.load_scenario(GAME), importlib.import_module(f"scpf_learners.{name}")
    scpf_env.save_scenario(scenario, file := folder / "game.toml")
    assert learner.train(Game(str(file), steps), 0, folder, **settings) == steps
    assert learner.load(folder / "checkpoints" / str(steps * 2 // 5), scenario)
    return evaluate(scenario, learner.load(folder, scenario), runs=8, nash_conv=False).score.min()


@pytest.mark.parametrize(
    "name",
    [
        "slice_ppo",
        "ippo",
        "ippo_team_reward",
        "ippo_sector_reward",
        "ippo_no_hold",
        "idqn",
        "ppo_lagrangian",
        *ON_TORCHRL,
    ],
)
def test_it_learns_to_refuse_the_slow_sector(name, tmp_path):
    (untaught := tmp_path / "untaught").mkdir()
    assert trained(name, tmp_path, 5120) > trained(name, untaught, 1280, learning_rate=0) + 0.3


@pytest.mark.parametrize("name", ON_TORCHRL)
def test_it_explores_while_it_trains(name, tmp_path, monkeypatch):
    """With no updates, the policy that is saved is the one that chose every action, were it not for exploration."""
    steps, step = [], scpf_env.SectorBatch.step

    def recorded(env, actions):
        result = step(env, actions)
        steps.append((actions.copy(), result[0].copy()))
        return result

    monkeypatch.setattr(scpf_env.SectorBatch, "step", recorded)
    scenario, learner = scpf_env.load_scenario(GAME), importlib.import_module(f"scpf_learners.{name}")
    scpf_env.save_scenario(scenario, file := tmp_path / "game.toml")
    learner.train(Game(str(file), 1280), 0, tmp_path, learning_rate=0)
    actions, observations = map(np.array, zip(*steps, strict=True))
    assert (actions[1:] != learner.load(tmp_path, scenario).team(observations[:-1])).mean() > 0.01


@pytest.mark.parametrize("name", ["ppo", "sac"])
def test_its_help_says_that_its_stored_policy_plays_under_the_hold(name, tmp_path):
    learner = importlib.import_module(f"scpf_learners.{name}")
    learner.train(Game("tiny", 32), 0, tmp_path)
    policy = make_policy(learner.load(tmp_path, scpf_env.load_scenario("tiny")), "tiny")
    assert isinstance(policy, scpf_env.TeamPolicy) and policy.assisted
    assert learner.HELP["hold"] is True


def defaults(train):
    return {name: parameter.default for name, parameter in inspect.signature(train).parameters.items()}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("ippo_no_hold", {"hold": False}),
        ("ippo_sector_reward", {"reward": "sector"}),
        ("ippo_team_reward", {"reward": "slice"}),
    ],
)
def test_an_ablation_changes_one_setting_of_ippo(name, change):
    ablation = importlib.import_module(f"scpf_learners.{name}")
    assert defaults(ablation.train) == defaults(ippo.train) | change != defaults(ippo.train)
    assert ippo.HELP | change == ablation.HELP


@pytest.mark.parametrize("name", ["marginal", "sb3_ppo"])
def test_a_long_rollout_does_not_take_a_run_over_its_budget(name, tmp_path):
    learner = importlib.import_module(f"scpf_learners.{name}")
    assert learner.train(Game("tiny", 5000), 0, tmp_path) == 4096
