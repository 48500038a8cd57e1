"""Each example, run as a user runs it, must train a policy that scores near the equilibrium."""

import ipaddress
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from scpf_baselines import evaluate

EXAMPLES = Path(__file__).parents[2] / "examples"
FIRST, BOTH = ["slice_0"], ["slice_0", "slice_1"]
# Listed with the slices that learn. The others have tests of their own.
HEAVY = {
    "sb3_single_slice.py": FIRST,
    "supersuit_shared_policy.py": BOTH,
    "vdn_sector_teams.py": BOTH,
}
CLEANRL = EXAMPLES / "cleanrl_style_ppo.py"
LABELS = ("nash", "baseline", "untrained", "trained")
RLLIB = str(EXAMPLES / "rllib_policy_per_slice.py")


class Row(NamedTuple):
    score: float
    verdict: str


def output(command, folder):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", timeout=3600)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-5000:]
    return done.stdout


def scores(command, folder):
    """An example's closing table, by policy and slice."""
    printed = output(command, folder)
    table = printed[printed.rindex("\npolicy ") :]
    print(table)
    rows = [line.split() for line in table.splitlines() if line.startswith(LABELS)]
    return {(row[0], row[1]): Row(float(row[-2]), row[-1]) for row in rows}


def assert_learnt(table, learners):
    """The equilibrium scores 1. The baseline, `single-probability`, is the most that merely backing off can score."""
    for agent in learners:
        nash, baseline, untrained, trained = (table[label, agent].score for label in LABELS)
        assert nash == pytest.approx(1, abs=0.02)
        assert trained > max(0.8, baseline + 0.05, untrained + 0.05)


@pytest.mark.slow
def test_a_rule_of_ones_own_is_tuned_to_near_the_equilibrium(tmp_path):
    assert_learnt(scores([sys.executable, EXAMPLES / "own_policy.py"], tmp_path), FIRST)


def test_every_example_is_tested():
    tested = {*HEAVY, Path(RLLIB).name, "own_policy.py", "torchrl_mappo.py", "benchmarl_mappo.py", CLEANRL.name}
    tested.add("jax_scan.py")  # in test_recipes.py
    assert {path.name for path in EXAMPLES.glob("*.py") if "__main__" in path.read_text("utf-8")} == tested


@pytest.mark.integration
@pytest.mark.parametrize("name", HEAVY)
def test_the_example_learns(name, tmp_path):
    assert_learnt(scores([sys.executable, EXAMPLES / name], tmp_path), HEAVY[name])


def test_the_example_in_plain_pytorch_is_scored_through_its_wrappers(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = runpy.run_path(str(CLEANRL))
    env, agent = example["make_env"]("campus"), example["train"]("campus", steps=512, seed=0)
    result = evaluate(env, agent.act, runs=2, steps=100, nash_conv=False, metrics={"jain": example["jain_index"]})
    loads = result.carried_load
    assert result.judged == (0, 1, 2) and result.btd_ratio == pytest.approx(1, abs=0.05)
    assert result.metrics["jain"] == pytest.approx(loads.sum() ** 2 / (3 * loads @ loads), abs=0.02)


def cleanrl_figures(folder, *options):
    """The lowest score and Jain's index, as the example prints them."""
    printed = output([sys.executable, CLEANRL, *options], folder)
    each_score = re.search(r"score: \[(.*)\]", printed)[1].split()
    return min(map(float, each_score)), float(re.search(r"Jain's index: (\S+)", printed)[1])


@pytest.mark.integration
def test_the_example_in_plain_pytorch_learns_all_slices_of_campus(tmp_path):
    untrained, _ = cleanrl_figures(tmp_path, "--steps", "0")
    trained, jain_index = cleanrl_figures(tmp_path)
    assert untrained < 0.9 and trained >= 0.97
    assert 1 / 3 < jain_index < 1


@pytest.mark.integration
def test_torchrl_learns_and_holds_its_targets(tmp_path):
    assert_learnt(table := scores([sys.executable, EXAMPLES / "torchrl_mappo.py"], tmp_path), BOTH)
    assert [table["trained", agent].verdict for agent in BOTH] == ["feasible"] * 2


@pytest.mark.own_venv
def test_benchmarl_learns(tmp_path):
    assert_learnt(scores([sys.executable, EXAMPLES / "benchmarl_mappo.py"], tmp_path), BOTH)


@pytest.fixture
def on_loopback(tmp_path):
    """The start of a command. Where strace exists, it notes every address that is bound or connected to."""
    if not shutil.which("strace"):
        yield [sys.executable]
        return
    trace = tmp_path / "sockets.txt"
    yield ["strace", "-f", "-qq", "--seccomp-bpf", "-e", "trace=bind,connect", "-o", trace, sys.executable]
    lines = trace.read_text().splitlines()
    found = [(line, match[1]) for line in lines if (match := re.search(r'inet_(?:addr\(|pton\(\w+, )"(.+?)"', line))]
    assert found
    for line, text in found:
        assert ipaddress.ip_address(text.removeprefix("::ffff:")).is_loopback, line


@pytest.mark.integration
def test_rllib_learns_on_a_local_ray(on_loopback, tmp_path):
    assert_learnt(scores([*on_loopback, RLLIB], tmp_path), BOTH)


@pytest.mark.integration
def test_rllib_joins_a_running_cluster_by_its_address(on_loopback, tmp_path):
    head = f"""
import os, secrets, subprocess, sys
os.environ.update(RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=secrets.token_hex())  # for this cluster and its one guest
sys.path.insert(0, {str(EXAMPLES)!r})
from local_ray import local_ray
with local_ray(cpus=3) as address:
    subprocess.run([sys.executable, {RLLIB!r}, "--address", address], check=True)
    import ray
    assert len(ray._private.state.jobs()) == 2  # this one, and the example's
"""
    score = scores([*on_loopback, "-c", head], tmp_path)
    assert all(score["trained", agent].score > score["untrained", agent].score for agent in BOTH)
