"""Our learners train a slice that caps its outage by that target, or refuse it by name."""

import importlib

import numpy as np
import pytest

import scpf_agents
import scpf_env
from scpf_agents import SliceVecEnv, TrainingSettings
from scpf_agents.constraint import Prices
from scpf_agents.sb3.mlp.experience import Experience
from scpf_baselines import evaluate
from scpf_baselines.benchmark import Game
from scpf_baselines.learned.run_files import learning_curve, read_run
from scpf_cli.main import main
from scpf_learners import marginal
from tests.core.games import with_caps, worked_example

# Users admitted in the second sector have a fifth of the rate, and are soon below their guarantee.
SLICE = {"share": 0.5, "min_rate": 0.6, "max_outage": 0.2, "arrival_rate": [0.2, 0.2], "mean_sojourn": 40}
CAPPED = scpf_env.load_scenario(
    {"network": {"kind": "queueing"}, "slices": [SLICE | {"reciprocal_capacity": [0.1, 0.5]}] * 2}
)
MIXED = scpf_env.load_scenario(with_caps(worked_example(), (0.77, 0.1), None))


def lowest_score(policy):
    return evaluate(CAPPED, policy, runs=8, nash_conv=False).score.min()


@pytest.fixture
def file(tmp_path):
    scpf_env.save_scenario(CAPPED, tmp_path / "game.toml")
    return str(tmp_path / "game.toml")


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "ppo", "steps": 4096},
        {"algorithm": "sac", "steps": 2048, "games": 16, "rollout_steps": 16},
        {"network": "mlp", "steps": 8192, "games": 32, "rollout_steps": 16},
    ],
    ids=["ppo", "sac", "mlp"],
)
def test_train_learns_to_refuse_the_slow_sector(settings, tmp_path):
    folder = scpf_agents.train(CAPPED, tmp_path, **settings).folder
    assert lowest_score(folder) > lowest_score(folder / "snapshots" / f"{0:010d}") + 0.3


@pytest.mark.parametrize(
    "name",
    [
        "ippo",
        "ppo_lagrangian",
        *(pytest.param(name, marks=pytest.mark.integration) for name in ("slice_ppo", "idqn", "mappo", "vdn")),
    ],
)
def test_a_standard_learner_learns_to_refuse_the_slow_sector(name, file, tmp_path):
    learner = importlib.import_module(f"scpf_learners.{name}")
    (untaught := tmp_path / "untaught").mkdir()
    learner.train(Game(file, 1280), 0, untaught, learning_rate=0)
    learner.train(Game(file, 5120), 0, tmp_path)
    assert lowest_score(learner.load(tmp_path, CAPPED)) > lowest_score(learner.load(untaught, CAPPED)) + 0.3


def test_rewards_by_sector_follow_each_slices_own_target():
    game = SliceVecEnv(MIXED, 8, seed=0)
    experience = Experience(game, [0, 1], adds_arrivals=True)
    experience.reset()
    experience.step(np.ones((16, 3)))
    total = experience._rewards_by_sector().sum(axis=2) / game.simulator.load_scale
    assert total == pytest.approx(game.result.rewards)


def test_a_price_answers_an_outage_as_it_would_the_btd_of_the_same_load():
    prices = Prices(np.ones(2), exponent=np.array([1, 3]))
    prices.update(np.array([0.06, 0.18]))
    assert prices.current[0] == pytest.approx(prices.current[1])
    assert prices.current[0] > 1


def test_the_default_algorithm_follows_the_targets_of_the_slices_that_learn():
    assert TrainingSettings.for_scenario(MIXED, {}) == TrainingSettings.for_scenario(MIXED, {"algorithm": "ppo"})
    assert TrainingSettings.for_scenario(MIXED, {"agent": "slice_1"}).algorithm == "marginal"


@pytest.mark.parametrize("settings", [{"algorithm": "marginal"}, {"init": "generalist"}, {"consideration": 0.5}])
def test_marginal_refuses_an_outage_target_by_name(settings, tmp_path):
    with pytest.raises(ValueError, match=r'slices\[0\]\.max_outage: the algorithm "marginal".*"ppo"'):
        scpf_agents.train(MIXED, tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()


def test_so_does_the_benchmarks_marginal(file, tmp_path):
    with pytest.raises(ValueError, match="max_outage"):
        marginal.train(Game(file, 256), 0, tmp_path / "run")


def test_the_command_and_the_curve_give_the_outage_over_its_cap(file, tmp_path, capsys):
    run = tmp_path / "run"
    # With a price of 0 and no learning, about half of all users are admitted throughout.
    options = ["--fixed-prices", "--prices", "0,0", "--learning-rate", "1e-9", "--steps", "4096"]
    assert main(["train", file, "--out", str(run), *options]) == 0
    printed = capsys.readouterr()
    assert "outage/cap" in printed.out and "worst outage/cap" in printed.err and "over its target" in printed.out
    assert "BTD" not in printed.out + printed.err
    assert read_run(run)["settings"]["algorithm"] == "ppo"

    expected = scpf_env.load_model(CAPPED).target_ratio(np.full((2, 2), 0.5)).mean()
    assert learning_curve(run)["btd_over_target"].mean() == pytest.approx(expected, rel=0.1)
