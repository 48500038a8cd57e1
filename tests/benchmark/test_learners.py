"""One file enters a learner: its runs, its errors, and which edits make it another learner."""

import json
import sys

import pytest

from scpf_baselines.benchmark import Game, built_in_learners, train_benchmark
from scpf_baselines.benchmark.learners import Learner
from scpf_baselines.benchmark.runs import Run

MINE = '''
"""A learner."""
import os
import numpy as np
import tools
from tools import unused

LEVEL = 0.1

def train(game, seed, folder):
    with open("calls.txt", "a") as log:
        print(game.name, seed, file=log)
    (folder / "partial").touch()
    if os.path.exists(f"fail-{seed}"):
        raise KeyError("no luck")
    np.save(folder / "level.npy", tools.scaled(LEVEL))

def load(folder, scenario):
    level = np.load(folder / "level.npy")
    return lambda rows: np.full((len(rows), scenario.num_sectors), level)
'''
TOOLS = "FACTOR = 1\ndef scaled(x):\n    return FACTOR * x\ndef unused():\n    return 5\n"
COMMAND = ("benchmark", "--train", "mine.py", "--task", "low-latency-quiet", "--out", "out", "--workers", "1")


@pytest.fixture(autouse=True)
def files(scpf, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "tools.py").write_text(TOOLS)
    yield
    for name in ("mine", "tools"):
        sys.modules.pop(name, None)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def calls(folder):
    return [int(line.split()[1]) for line in (folder / "calls.txt").read_text().splitlines()]


def test_an_error_names_the_file_game_and_seed_and_finished_runs_are_not_trained_again(scpf, tmp_path):
    (tmp_path / "fail-1").touch()
    status, _, error = scpf(*COMMAND, "--seed", "0", "--seed", "1")
    assert status == 1 and "mine.py failed in train on low-latency, seed 1: KeyError" in error.splitlines()[-1]
    assert 'raise KeyError("no luck")' in error
    (tmp_path / "fail-1").unlink()
    status, out, _ = scpf(*COMMAND, "--seed", "0", "--seed", "1", "--json")
    assert status == 0 and calls(tmp_path) == [0, 1, 1]
    assert [(row["policy"], row["seed"]) for row in json.loads(out)["rows"]] == [("mine", 0), ("mine", 1)]


def test_a_policy_of_the_wrong_shape_is_named_and_mending_load_needs_no_training(scpf, tmp_path):
    edit(tmp_path / "mine.py", "scenario.num_sectors", "3")
    status, _, error = scpf(*COMMAND, "--seed", "2")
    assert status == 1 and all(part in error for part in ("mine.py", "low-latency, seed 2", "shape"))
    (tmp_path / "mine.py").write_text(MINE)
    assert scpf(*COMMAND, "--seed", "2", "--train-only")[:2] == (0, "") and calls(tmp_path) == [2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def load", "def loads", "mine.py cannot start on low-latency, seed 0: it has no function load(folder, scen"),
        ("(game, seed, folder)", "(game, seed)", "no function train(game, seed, folder)"),
        ("LEVEL = 0.1", "LEVEL = ", "mine.py could not be imported: SyntaxError"),
        ("LEVEL = 0.1", "HELP = {'holds': True}", "HELP in mine.py"),
    ],
)
def test_a_faulty_file_is_refused_before_any_work(scpf, tmp_path, old, new, message):
    edit(tmp_path / "mine.py", old, new)
    status, _, error = scpf(*COMMAND)
    assert status == 1 and message in error and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "differs"),
    [
        ("mine.py", "A learner.", "Mine.", None),
        ("mine.py", "(game, seed, folder):", '(game: object, seed,\n folder) -> None:\n    "Doc."  # and more', None),
        ("mine.py", "LEVEL = 0.1", "import json\nLEVEL: float = 0.1\nOTHER = 2\ndef more(): ...", None),
        ("mine.py", "LEVEL = 0.1", "LEVEL = 0.1\nif __name__ == '__main__':\n    print(1)", None),
        ("mine.py", "len(rows)", "rows.shape[0]", None),
        ("tools.py", "return 5", "return 6", None),
        ("mine.py", "0.1", "0.2", "LEVEL in mine.py"),
        ("mine.py", "tools.scaled(LEVEL)", "LEVEL", "train in mine.py"),
        ("mine.py", "LEVEL = 0.1", "LEVEL = 0.1\ntools.FACTOR = 2", "(top level) in mine.py"),
        ("tools.py", "FACTOR = 1", "FACTOR = 2", "FACTOR in tools.py"),
    ],
)
def test_only_an_edit_to_what_train_uses_makes_another_learner(scpf, tmp_path, file, old, new, differs):
    assert scpf(*COMMAND, "--seed", "0", "--train-only")[0] == 0
    edit(tmp_path / file, old, new)
    status, _, error = scpf(*COMMAND, "--seed", "0", "--seed", "1", "--train-only")
    assert (status, calls(tmp_path)) == ((1, [0]) if differs else (0, [0, 1]))
    assert not differs or (differs in error and "another --out" in error)


def test_the_fingerprints_of_stored_runs_keep_their_meaning():
    assert Learner("mine.py").code["train"] == {
        "FACTOR in tools.py": "05ac557ece0e",
        "LEVEL in mine.py": "7f67af56294f",
        "np in mine.py": "adfead35aa23",
        "os in mine.py": "f6cb9bc7a52f",
        "scaled in tools.py": "d7813edeed25",
        "tools in mine.py": "b140b7eb26c3",
        "train in mine.py": "a1157d5fc1a0",
    }


def test_an_edited_module_is_imported_again(tmp_path):
    Learner("mine.py")
    edit(tmp_path / "tools.py", "FACTOR = 1", "FACTOR = 2")
    assert Learner("mine.py").module.tools.scaled(1) == 2


def test_an_unfinished_run_of_other_code_is_set_aside(scpf, tmp_path):
    (tmp_path / "fail-0").touch()
    scpf(*COMMAND, "--seed", "0")
    edit(tmp_path / "mine.py", "fail-", "never-")
    assert scpf(*COMMAND, "--seed", "0", "--train-only")[0] == 0
    assert (tmp_path / "out/mine/seed-0/low-latency.unfinished-1/partial").exists()


def test_workers_train_a_file_and_a_module(scpf, tmp_path):
    (tmp_path / "variant.py").write_text("from mine import load, train")
    arguments = ("--train", "variant", "--seed", "0", "--workers", "2", "--train-only")
    status, _, error = scpf(*COMMAND, *arguments)
    assert status == 0 and "failed in a worker" not in error and calls(tmp_path) == [0, 0]


def test_checkpoints_give_a_curve_and_the_report_has_the_steps_and_the_help(tmp_path):
    (tmp_path / "mine.py").write_text(
        MINE + "HELP = {'reward': 'team', 'hold': False, 'knows_model': True}\n"
        "def train(game, seed, folder):\n"
        "    np.save(game.checkpoint(folder, 250) / 'level.npy', 0.05)\n"
        "    np.save(folder / 'level.npy', 0.1)\n"
        "    return 500\n"
    )
    report = train_benchmark(tmp_path / "mine.py", "out", "micro", seeds=0)
    (half, whole), (row,) = report.curves, report.training
    assert (half["steps"], whole["steps"], whole["mean"]) == (250, 500, report.summary[0]["mean"])
    assert half["mean_low"] < whole["mean"] / 2 < half["mean_high"]  # within the target, load is proportional
    assert (row["steps"], row["reward"], row["hold"], row["knows_model"]) == (500, "team", False, True)


def test_two_machines_runs_of_an_edited_learner_do_not_merge(scpf, tmp_path):
    assert scpf(*COMMAND, "--seed", "0")[0] == 0
    edit(tmp_path / "tools.py", "FACTOR = 1", "FACTOR = 2")
    assert scpf(*COMMAND, "--seed", "1", "--out", "there")[0] == 0
    status, _, error = scpf("benchmark", "--merge", "out", "--merge", "there")
    assert status == 1 and "differ in the code of train" in error


def test_a_few_checkpoints_are_chosen(tmp_path):
    game = Game("tiny", 1000)
    for steps in range(0, 1001, 20):
        game.checkpoint(tmp_path, steps)
    assert list(Run(None, game, 0, tmp_path).checkpoints(1000)) == [200, 400, 600, 800]


@pytest.mark.parametrize("name", built_in_learners())
def test_built_in_learners_have_the_same_interface_and_state_their_help(name):
    (learner := Learner(name)).check_functions("here")
    assert learner.name == name and None not in learner.help.model_dump().values()


@pytest.mark.parametrize(("name", "library"), [("mappo", "tensordict"), ("ippo", "stable_baselines3")])
def test_a_built_in_learner_without_its_library_names_the_extra(name, library, monkeypatch):
    monkeypatch.delitem(sys.modules, f"scpf_learners.{name}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=rf"{library}.*pip install 'scpf-env\[learners\]'"):
        Learner(name)
