"""`scpf scenarios` and `scpf init --from`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from scpf_env import list_scenarios, load_scenario
from scpf_env.scenario import list_families, load_scenario_or_family, sample_scenario

NAMES = list_scenarios() + list_families()


def test_the_list_fits_80_columns_and_builds_nothing(tmp_path):
    command, cold = [sys.executable, "-m", "scpf_cli", "scenarios"], os.environ | {"SCPF_CACHE_DIR": str(tmp_path)}
    lines = subprocess.run(command, env=cold, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    assert set(NAMES) <= {line.partition(" ")[0] for line in lines}
    assert max(map(len, lines)) <= 80
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_of_a_built_in_is_that_game(scpf, name):
    assert scpf("init", "study/mine.toml", "--from", name)[0] == 0
    assert load_scenario_or_family("study/mine.toml") == load_scenario_or_family(name)


def test_a_copy_takes_changes_and_draws(scpf):
    scpf("init", "changed.toml", "--from", "tiny", "--set", "sharing=ss")
    assert load_scenario("changed.toml") == load_scenario("tiny").replace(sharing="ss")
    scpf("init", "drawn.toml", "--from", "cities", "--draw", "7")
    assert load_scenario("drawn.toml") == sample_scenario("cities", 7)


def test_a_copy_of_a_folder_still_finds_its_data(scpf):
    scpf("init", "first/scenario.toml", "--kind", "own-data")
    scpf("init", "second/copy.toml", "--from", "first")
    assert load_scenario("second/copy.toml") == load_scenario("first/scenario.toml")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("kept.toml", "--from", "tiny"), "already exists"),
        (("--from", "tinny"), "did you mean 'tiny'"),
        (("--from", "tiny", "--kind", "queueing"), "contradict"),
        (("--from", "tiny", "--draw", "1"), "needs a family"),
        (("--set", "sharing=ss"), "add --from"),
    ],
)
def test_a_refusal_writes_nothing(scpf, arguments, message):
    Path("kept.toml").write_text("kept")
    status, _, errors = scpf("init", *arguments)
    assert status == 1 and message in errors
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"kept.toml": "kept"}
