"""Runs reproduce, resume, move, and are never lost unasked."""

import json
import os
import pickle
import shutil

import numpy as np
import pytest
import safetensors.numpy
from stable_baselines3 import SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import scpf_baselines
import scpf_env
from scpf_agents import TrainingSettings, train
from scpf_agents.sb3.mlp.learner import MlpLearner
from scpf_agents.sb3.sector.learner import PerSectorLearner
from scpf_baselines.learned.run_files import learning_curve, read_run
from scpf_baselines.learned.stored import load_policy, pretrained_folder

TINY = scpf_env.load_scenario("tiny")


def interrupt_at(steps):
    """Return a callback for `progress` that presses Ctrl-C once a run has taken these steps."""

    def progress(status):
        if status.steps >= steps:
            raise KeyboardInterrupt

    return progress


def weights(folder):
    return (folder / "policy.safetensors").read_bytes()


def actors_optimizer(model):
    if isinstance(model, SAC):
        return model.actor.optimizer
    return model.policy.optimizer


def test_a_run_records_how_it_was_made_and_how_it_went(run, quick):
    record = read_run(run)
    curve = learning_curve(run)
    assert record["finished"]
    assert record["settings"].items() >= (quick | {"seed": 0, "mode": "shared"}).items()
    assert record["versions"]["scpf-env"] == scpf_env.__version__
    assert scpf_env.load_scenario(run / "scenario.toml") == TINY
    assert curve["steps"].tolist() == np.repeat(np.arange(32, 321, 32), 2).tolist()
    board = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("carried_load/slice_1")
    assert [event.value for event in board] == pytest.approx(curve["carried_load"][1::2], rel=1e-4)


def test_a_seed_gives_one_policy_on_any_number_of_threads(run, quick, tmp_path):
    assert weights(train(TINY, tmp_path / "a", threads=2, **quick).folder) == weights(run)
    assert weights(train(TINY, tmp_path / "b", seed=1, **quick).folder) != weights(run)


def test_a_time_budget_ends_a_run(tmp_path):
    status = train(TINY, tmp_path, minutes=0.005, games=4, rollout_steps=8)
    assert status.progress == 1
    assert status.seconds >= 0.3
    assert read_run(tmp_path)["settings"]["steps"] is None


@pytest.mark.parametrize("given", [{}, {"algorithm": "ppo"}, {"algorithm": "sac"}, {"network": "mlp"}])
def test_an_interrupted_run_goes_on_from_its_checkpoint(given, quick, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path / "a", progress=interrupt_at(160), **given, **quick)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    seen = []
    before = learning_curve(moved)
    train(out=moved, resume=True, progress=lambda status: seen.append(status.steps))
    assert seen == [192, 224, 256, 288, 320]
    assert read_run(moved)["resumed_at"] == [160]
    after = learning_curve(moved)
    assert after["carried_load"][after["steps"] <= 160].tolist() == before["carried_load"].tolist()


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
@pytest.mark.parametrize(("network", "make"), [("sector", PerSectorLearner), ("mlp", MlpLearner)])
def test_a_checkpoint_restores_weights_optimizers_and_statistics(algorithm, network, make, quick):
    settings = TrainingSettings.for_scenario(TINY, quick | {"algorithm": algorithm, "network": network})
    first = make(TINY, settings, None)
    second = make(TINY, settings, None, steps=64)
    first.advance(0)
    first.advance(0.95)
    second.restore({name: array.copy() for name, array in first.state().items()})
    assert second.policy_bytes() == first.policy_bytes()
    assert second.state()["rewards.variance"].tolist() == first.state()["rewards.variance"].tolist()
    if network == "mlp":
        assert second.prices.current.tolist() == first.prices.current.tolist()

    saved = actors_optimizer(first.model)
    restored = actors_optimizer(second.model)
    for ours, theirs in zip(saved.param_groups[0]["params"], restored.param_groups[0]["params"], strict=True):
        assert saved.state[ours]["exp_avg_sq"].tolist() == restored.state[theirs]["exp_avg_sq"].tolist()
        assert restored.state[theirs]["step"] > 0


@pytest.mark.parametrize("writes", range(13))
def test_a_run_that_dies_at_any_write_can_be_finished(writes, quick, tmp_path, monkeypatch):
    replace = os.replace
    writes_left = iter(range(writes))

    def dying(*paths):
        if next(writes_left, None) is None:
            raise OSError("no space left")
        replace(*paths)

    settings = quick | {"steps": 96}
    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr(os, "replace", dying)
        train(TINY, tmp_path, **settings)
    train(TINY, tmp_path, resume=True, **settings)
    assert learning_curve(tmp_path)["steps"].tolist() == [32, 32, 64, 64, 96, 96]
    assert load_policy(tmp_path, TINY).keys() == {"slice_0", "slice_1"}


@pytest.mark.parametrize("algorithm", ["marginal", "ppo"])
def test_a_finished_run_that_is_resumed_keeps_its_status(algorithm, quick, tmp_path):
    first = train(TINY, tmp_path, algorithm=algorithm, **quick)
    again = train(out=tmp_path, resume=True)
    assert len(set(first.prices)) == 2
    for name in ("prices", "carried_load", "btd_over_target"):
        assert getattr(again, name).tolist() == getattr(first, name).tolist()


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"algorithm": "ppo"},
        {"algorithm": "sac"},
        {"network": "mlp"},
        {"agent": "slice_1"},
        {"mode": "single"},
        {"minutes": 9},
    ],
)
def test_settings_show_what_training_uses(given, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path, progress=interrupt_at(0), games=2, **given)
    shown = TrainingSettings(games=2, **given)
    assert read_run(tmp_path)["settings"] == shown.model_dump(mode="json")
    assert TrainingSettings().replace(games=2, **given) == shown


def test_resuming_a_finished_run_changes_nothing_unless_it_gets_more_steps(run, contents):
    before = contents(run)
    assert train(out=run, resume=True).steps == 320
    assert contents(run) == before
    assert train(out=run, resume=True, steps=640).steps == 640
    assert learning_curve(run)["exploring"][20] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": TINY}, "already holds a run"),
        ({"resume": True, "overwrite": True}, "give one"),
        ({"resume": True, "seed": 1}, "seed: the run was started with 0"),
        ({"resume": True, "steps": 64}, "already spent"),
        ({"resume": True, "init": "generalist"}, "init"),
        ({"resume": True, "opponents": "admit-all"}, "opponents"),
        ({"resume": True, "scenario": TINY.replace(sharing="ss")}, "scenario: the run"),
        *(
            ({"scenario": TINY, "overwrite": True} | bad, message)
            for bad, message in [
                ({"step": 5}, "did you mean 'steps'"),
                ({"steps": 0}, "steps"),
                ({"minutes": float("nan")}, "minutes"),
                ({"seed": -1}, "seed"),
                ({"mode": "alone"}, "mode"),
                ({"agent": "slice_2"}, "unknown agent"),
                ({"agent": "slice_0", "mode": "shared"}, "agent"),
                ({"opponents": "nash"}, "opponents"),
                ({"agent": "slice_0", "opponents": "nsah"}, "did you mean 'nash'"),
                ({"prices": [1]}, "prices"),
                ({"algorithm": "marginal", "network": "mlp"}, "network: is for"),
                ({"mode": "independent", "consideration": 0.5}, "consideration"),
                ({"scenario": "cities", "algorithm": "sac"}, "for a family"),
                ({"scenario": "cities", "network": "mlp"}, "for a family"),
                ({"scenario": "cities", "agent": "slice_0", "opponents": "random"}, "opponents"),
                ({"init": "nowhere"}, "has no policy"),
                ({"init": "generalist", "hidden": 3}, "init"),
                ({"games": 2**16, "rollout_steps": 2**16}, "games"),
                ({"scenario": "paper-1"}, "population"),
            ]
        ),
    ],
)
def test_a_refused_request_leaves_the_run_as_it_was(arguments, message, run, contents):
    before = contents(run)
    with pytest.raises(ValueError, match=message):
        train(out=run, **arguments)
    assert contents(run) == before


def test_overwriting_removes_the_old_run_and_nothing_else(run, quick):
    (run / "notes.txt").write_text("mine")
    train(TINY, run, overwrite=True, **quick | {"steps": 32})
    assert sorted(path.name for path in (run / "snapshots").iterdir()) == ["0000000000", "0000000032"]
    assert (run / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["curve.csv", "run.json"])
@pytest.mark.parametrize("flag", ["overwrite", "resume"])
def test_a_folder_of_other_work_is_never_used(name, flag, tmp_path, contents):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ValueError, match="folder"):
        train(TINY, tmp_path, **{flag: True})
    assert list(contents(tmp_path).values()) == [b"{}"]


def test_a_run_keeps_its_own_copy_of_trained_opponents(run, quick, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path / "reply", agent="slice_1", opponents=run, progress=interrupt_at(64), **quick)
    shutil.rmtree(run)
    assert train(out=tmp_path / "reply", resume=True).progress == 1
    assert load_policy(tmp_path / "reply", TINY).keys() == {"slice_1"}


def test_opponents_that_cannot_be_stored_are_asked_for_again(quick, tmp_path):
    calls = []

    def rival(observations):
        calls.append(len(observations))
        return np.zeros((len(observations), 4))

    with pytest.raises(KeyboardInterrupt):
        train(TINY, tmp_path, agent="slice_0", opponents=rival, progress=interrupt_at(64), **quick)
    assert calls == [4] * 16
    with pytest.raises(ValueError, match="pass them again"):
        train(out=tmp_path, resume=True)
    assert train(out=tmp_path, resume=True, opponents=rival).progress == 1


def rewritten(path, header=(), arrays=()):
    """Return the content of a policy file, with some entries of its header or some arrays replaced."""
    with safetensors.safe_open(path, "np") as file:
        text = json.dumps(json.loads(file.metadata()["scpf"]) | dict(header))
    return safetensors.numpy.save(safetensors.numpy.load_file(path) | dict(arrays), {"scpf": text})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.read_bytes()[:-9], "damaged"),
        (lambda path: pickle.dumps({"weights": 1}), "damaged"),
        (lambda path: rewritten(path, {"format_version": 5}), "upgrade"),
        (lambda path: rewritten(path, {"network": "other"}), "damaged"),
        (lambda path: rewritten(path, arrays={"0.local": np.zeros((2, 2))}), "damaged"),
        (lambda path: rewritten(path, arrays={"level": np.full(2, np.nan)}), "damaged"),
    ],
)
def test_a_bad_policy_file_is_refused(damage, message, run):
    (run / "policy.safetensors").write_bytes(damage(run / "policy.safetensors"))
    with pytest.raises(ValueError, match=message):
        scpf_baselines.make_policy(run, TINY)


def test_a_policy_plays_any_scenario_of_its_shape_and_no_other(run):
    observation = scpf_env.Simulator(TINY, seed=0).reset().observations[0, 1]
    assert load_policy(run, TINY.replace(sharing="gps"))["slice_1"](observation).shape == (4,)
    with pytest.raises(ValueError, match="slices, sectors, periods"):
        load_policy(run, "paper-game")


def test_a_curve_saved_by_a_spreadsheet_reads_the_same(run):
    before = learning_curve(run)
    text = (run / "curve.csv").read_text()
    (run / "curve.csv").write_bytes(text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16"))
    assert {k: v.tolist() for k, v in learning_curve(run).items()} == {k: v.tolist() for k, v in before.items()}


def test_a_pretrained_policy_is_offered_only_for_the_scenario_that_it_was_trained_on():
    for name in ("paper-game", "campus", "rush-hour", "underdog", "low-latency", "micro"):
        assert scpf_env.load_scenario(pretrained_folder(name) / "scenario.toml") == scpf_env.load_scenario(name)
    with pytest.raises(ValueError, match="scpf train"):
        pretrained_folder(scpf_env.load_scenario("campus").replace(sharing="ss"))
