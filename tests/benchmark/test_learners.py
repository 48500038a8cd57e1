"""One file enters a learner: its runs, its errors, its settings and its steps."""

import csv
import importlib
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import scpf_env
from scpf_baselines.benchmark import SUITE, TASKS, BenchmarkReport, Game, train_benchmark
from scpf_baselines.benchmark.running.learners import Help, describe_learner
from scpf_baselines.benchmark.running.runs import LearnerRun, RunRecord
from scpf_baselines.benchmark.running.settings import check_names, settings_text
from scpf_baselines.benchmark.suite.per_slice import one_per_slice
from scpf_baselines.policies import named_slices, parse_policy
from scpf_baselines.rollouts import log
from scpf_learners import BUILT_IN

MINE = '''
"""A learner."""
import os
import numpy as np
import toolbox

LEVEL = 0.1

def train(game, seed, folder, factor=1):
    with open("calls.txt", "a") as log:
        print(game.name, seed, file=log)
    (folder / "partial").touch()
    if os.path.exists(f"fail-{seed}"):
        raise KeyError("no luck")
    np.save(folder / "level.npy", factor * toolbox.scaled(LEVEL))

def load(folder, scenario):
    level = np.load(folder / "level.npy")
    return lambda rows: np.full((len(rows), scenario.num_sectors), level)
'''
TOOLS = "FACTOR = 1\ndef scaled(x):\n    return FACTOR * x\n"
COMMAND = ("benchmark", "--train", "mine.py", "--task", "micro", "--out", "out", "--workers", "1")


@pytest.fixture(autouse=True)
def files(scpf, tmp_path, short_tasks):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "toolbox.py").write_text(TOOLS)
    yield
    for name in ("mine", "toolbox"):
        sys.modules.pop(name, None)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def trained_seeds():
    return [int(line.split()[1]) for line in Path("calls.txt").read_text().splitlines()]


def test_an_error_names_the_file_game_and_seed_and_finished_runs_are_not_trained_again(scpf):
    Path("fail-1").touch()
    status, _, error = scpf(*COMMAND, "--seed", "0", "--seed", "1")
    assert status == 1 and "mine.py failed in train on micro, seed 1: KeyError" in error.splitlines()[-1]
    assert 'raise KeyError("no luck")' in error
    Path("fail-1").unlink()
    status, out, error = scpf(*COMMAND, "--seed", "0", "--seed", "1", "--json")
    assert status == 0 and trained_seeds() == [0, 1, 1]
    assert "Reused the finished runs of mine on micro (seed 0)." in error
    assert [(row["policy"], row["seed"]) for row in json.loads(out)["rows"]] == [("mine", 0), ("mine", 1)]


def test_a_process_that_dies_is_named(scpf):
    edit("mine.py", '(folder / "partial").touch()', "os._exit(3)")
    status, _, error = scpf(*COMMAND, "--seed", "2")
    assert status == 1 and "mine on micro, seed 2: its process ended with status 3" in error


def test_a_policy_of_the_wrong_shape_is_named_and_mending_load_needs_no_training(scpf):
    edit("mine.py", "scenario.num_sectors", "3")
    status, _, error = scpf(*COMMAND, "--seed", "2")
    assert status == 1 and all(part in error for part in ("mine.py", "micro, seed 2", "shape"))
    Path("mine.py").write_text(MINE)
    assert scpf(*COMMAND, "--seed", "2", "--accept-edits")[0] == 0 and trained_seeds() == [2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def load", "def loads", "mine.py cannot start on micro, seed 0: it has no function load(folder, scenario)"),
        ("(game, seed, folder, factor=1)", "(game, seed)", "no function train(game, seed, folder)"),
        ("factor=1", "factor", "no default for its setting 'factor'"),
        ("LEVEL = 0.1", "LEVEL = ", "mine.py could not be imported: SyntaxError"),
        ("LEVEL = 0.1", "HELP = {'holds': True}", "HELP in mine.py"),
        ("LEVEL = 0.1", "import scpf_agents; scpf_agents.train_benchmark(__file__, 'o')", 'if __name__ == "__main__"'),
    ],
)
def test_a_faulty_file_is_refused_before_any_work(scpf, old, new, message):
    edit("mine.py", old, new)
    status, _, error = scpf(*COMMAND)
    assert status == 1 and message in error and not Path("out").exists()


def test_each_choice_of_settings_is_a_row_of_its_own_in_one_folder(scpf):
    assert scpf(*COMMAND, "--seed", "0")[0] == 0
    assert scpf(*COMMAND, "--seed", "0", "--set", "factor=.5")[0] == 0
    report = train_benchmark("mine.py", "out", "micro", seeds=0, settings={"factor": np.float64(0.5)})
    assert report.policies == ["mine(factor=0.5)", "mine"] and trained_seeds() == [0, 0]
    assert [row["settings"] for row in report.training] == [{"factor": 0.5}, {}]
    (halved,) = Path("out").glob("mine_factor*/seed-0")
    assert np.load(halved / "micro/level.npy") == 0.05
    assert RunRecord.read(halved / "micro.training.json").settings == {"factor": 0.5}


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["factr=2"], "mine.py has no setting 'factr'; did you mean 'factor'"),
        (["seed=2"], "the benchmark itself gives train its seed"),
        (["factor"], "write NAME=VALUE"),
        (["factor=1", "factor=2"], "gives factor twice"),
        (["factor=[1,"], "cannot read [1,"),
        (["factor=NaN"], "cannot be recorded"),
    ],
)
def test_a_bad_setting_is_refused_before_any_training(scpf, assignments, message):
    status, _, error = scpf(*COMMAND, *(f"--set={each}" for each in assignments))
    assert status == 1 and message in error and not Path("out").exists()


def test_different_settings_have_different_labels():
    values = [1, 1.0, "1", True, "true", None, "null", [1], "[1]", "a", '"a"', "a,y=1"]
    texts = [settings_text({"x": value}) for value in values] + [settings_text({"x": "a", "y": 1})]
    assert len(set(texts)) == len(texts)


def test_a_setting_that_is_named_like_a_kind_of_help_is_reported_as_that():
    edit("mine.py", "factor=1):", "factor=1, **more):")
    edit("mine.py", "LEVEL = 0.1", "LEVEL = 0.1\nHELP = {'reward': 'difference', 'hold': True}")
    learner = describe_learner("mine.py", BUILT_IN, {"reward": "slice", "hold": 0.2}, None, "here")
    assert (learner.help.reward, learner.help.hold) == ("slice", True)


@pytest.mark.parametrize(
    ("returned", "recorded", "mark"),
    [
        ("None", 2000, "over budget: 200%"),
        ("500", 2000, "over budget: 200%"),
        ("6001 / 2", 3001, "over budget: 300%"),
    ],
)
def test_steps_over_the_budget_are_counted_and_marked_in_every_output(scpf, returned, recorded, mark):
    steps = (
        "import scpf_env; simulator = scpf_env.Simulator(game.name, 100, seed); simulator.reset()\n"
        "    for _ in range(20): simulator.step(np.ones((100, 2, 2)))\n"
        f"    np.save(folder / 'level.npy', 0.1); return {returned}"
    )
    edit("mine.py", '(folder / "partial").touch()', steps)
    status, out, _ = scpf(*COMMAND, "--seed", "0", "--steps", "1000", "--markdown")
    assert status == 0 and mark in out

    report = BenchmarkReport.read("out")
    assert report.training[0]["steps"] == recorded
    assert all(mark in row["departures"] for row in (*report.training, *report.summary, *report.by_task))
    assert all(mark in row["departures"] for row in csv.DictReader(io.StringIO(report.to_csv())))
    assert list(json.loads(report.to_marl_eval())[SUITE]["micro"]) == [f"mine@1000 ({mark})"]


def test_a_learner_that_neither_counts_nor_simulates_here_has_unknown_steps():
    (row,) = train_benchmark("mine.py", "out", "micro", seeds=3).training
    assert (row["steps"], row["departures"]) == (None, ["seed 3", "steps not known"])


def test_checkpoints_give_a_curve_and_the_report_has_the_steps_and_the_help(monkeypatch):
    monkeypatch.setattr("scpf_baselines.benchmark.suite.tasks._TASKS", list(TASKS.values()))
    Path("mine.py").write_text(
        MINE + "HELP = {'reward': 'team', 'hold': False, 'knows_model': True}\n"
        "def train(game, seed, folder):\n"
        "    np.save(game.checkpoint(folder, 250) / 'level.npy', 0.05)\n"
        "    np.save(folder / 'level.npy', 0.1)\n"
        "    return 500\n"
    )
    report = train_benchmark(Path("mine.py").absolute(), "out", "micro", seeds=0)
    (half, whole), (row,) = report.curves, report.training
    assert (half["steps"], whole["steps"], whole["mean"]) == (250, 500, report.summary[0]["mean"])
    assert half["mean_low"] < whole["mean"] / 2 < half["mean_high"]  # within the target, load is proportional
    assert (row["steps"], row["reward"], row["hold"], row["knows_model"]) == (500, "team", False, True)


def test_a_learner_is_scored_on_other_traffic_without_training_again():
    train_benchmark("mine.py", "out", "micro", seeds=0)
    report = train_benchmark("mine.py", "out", "micro", seeds=0, eval_seed=7)
    assert report.policies == ["mine (eval seed 7)", "mine"] and trained_seeds() == [0]
    assert report.rows[0]["score"] != report.rows[1]["score"]


def test_a_few_checkpoints_are_chosen(tmp_path):
    game = Game("tiny", 1000)
    for steps in range(0, 1001, 20):
        game.checkpoint(tmp_path, steps)
    assert list(LearnerRun(None, game, 0, tmp_path).checkpoints(1000)) == [200, 400, 600, 800]


@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"default"}))
def test_built_in_learners_have_the_same_interface_and_state_their_help(name):
    module = importlib.import_module(f"scpf_learners.{name.replace('-', '_')}")
    check_names({}, module.train, name)
    learner = describe_learner(name, BUILT_IN, {}, None, "here")
    assert learner.label == name and None not in learner.help.model_dump().values()
    assert learner.help == Help(**module.HELP)


@pytest.mark.parametrize(("name", "library"), [("mappo", "tensordict"), ("ippo", "stable_baselines3")])
def test_a_built_in_learner_without_its_library_names_the_extra(name, library, monkeypatch):
    monkeypatch.delitem(sys.modules, f"scpf_learners.{name}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=rf"{library}.*pip install 'scpf-env\[learners\]'"):
        describe_learner(name, BUILT_IN, {}, None, "here")


@pytest.mark.parametrize(
    "stop",
    [
        "signal.signal(signal.SIGINT, signal.default_int_handler); signal.raise_signal(signal.SIGINT)",
        "signal.signal(signal.SIGINT, lambda *_: None); signal.raise_signal(signal.SIGINT)",
        "signal.signal(signal.SIGTERM, lambda *_: None); signal.raise_signal(signal.SIGTERM)",
    ],
)
def test_an_interrupted_run_is_unfinished_whatever_train_does_with_the_signal(scpf, stop):
    catching = f"import contextlib, signal\n    with contextlib.suppress(KeyboardInterrupt): {stop}"
    edit("mine.py", 'raise KeyError("no luck")', catching.replace("\n", "\n    "))
    Path("fail-0").touch()
    assert scpf(*COMMAND, "--seed", "0")[0] == 130
    Path("fail-0").unlink()
    assert scpf(*COMMAND, "--seed", "0")[0] == 0 and trained_seeds() == [0, 0]


def test_a_signal_to_a_forked_worker_does_not_interrupt_the_run(scpf):
    worker = (
        "import signal; signal.signal(signal.SIGTERM, lambda *_: os._exit(0))\n"
        "    if os.fork() == 0: signal.raise_signal(signal.SIGTERM)\n"
        "    os.wait()"
    )
    edit("mine.py", '(folder / "partial").touch()', worker)
    assert scpf(*COMMAND, "--seed", "0")[0] == 0


def test_one_short_run_marks_its_row():
    edit("mine.py", "toolbox.scaled(LEVEL))", "toolbox.scaled(LEVEL))\n    return [1000, 100][seed]")
    (row,) = train_benchmark("mine.py", "out", "micro", seeds=[0, 1], steps=1000).training
    assert "under budget: 10%" in row["departures"]


def test_a_learner_that_is_not_assisted_has_no_hold():
    edit("mine.py", "factor=1):", "factor=1, assisted=True):")
    edit("mine.py", "LEVEL = 0.1", "LEVEL = 0.1\nHELP = {'hold': True}")
    assert describe_learner("mine.py", BUILT_IN, {"assisted": False}, None, "here").help.hold is False


def test_another_process_can_import_the_functions_of_a_file_with_a_hyphen(scpf):
    unpickle = "[sys.executable, '-c', 'import pickle, sys; pickle.load(sys.stdin.buffer)']"
    sending = f"import pickle, subprocess, sys; subprocess.run({unpickle}, input=pickle.dumps(load), check=True)"
    Path("my-ppo.py").write_text(MINE.replace('(folder / "partial").touch()', sending))
    assert train_benchmark("my-ppo.py", "out", "micro", seeds=0).policies == ["my-ppo"]


def test_a_file_that_no_process_could_import_comes_with_advice(monkeypatch):
    Path("ppo.v2.py").write_text(MINE)
    monkeypatch.setattr(log, "warning", lambda text, *parts: Path("said.txt").write_text(text % parts))
    describe_learner("ppo.v2.py", BUILT_IN, {}, None, "here")
    assert "cannot import ppo.v2.py" in Path("said.txt").read_text()


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_checkpoint_from_before_the_first_episodes_end_plays_with_no_warning(tmp_path):
    from stable_baselines3 import PPO

    import scpf_agents

    scenario = scpf_env.load_scenario("tiny")
    games = scpf_agents.SectorVecEnv(scenario, 1)
    PPO("MlpPolicy", games, n_steps=2, batch_size=16, n_epochs=1).learn(1).save(file := tmp_path / "early.zip")
    with pytest.warns(UserWarning, match="does not record"):
        named_slices(scenario, file)
    policy = one_per_slice(lambda: parse_policy(file), scenario, scenario.agents, makes_new=True)
    assert list(named_slices(scenario, policy.spec)) == ["slice_0", "slice_1"]
