"""Run folders of formats 3 and 4, as their releases wrote them, against what each release made of them."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import scpf_agents
from tests.stored import runs


@pytest.fixture(params=["runs-v3", "runs-v4"])
def folder(request):
    return Path(__file__).with_name(request.param)


def answers_in(folder):
    return json.loads((folder / "answers.json").read_text())


def assert_answers(folder, run, name, state):
    scenario, _ = runs.SHORT_RUNS[name]
    np.testing.assert_allclose(runs.answers_of(run, scenario), answers_in(folder)[f"{name}-{state}"], atol=1e-3)


@pytest.mark.parametrize("name", runs.SHORT_RUNS)
def test_a_finished_run_keeps_its_answers_and_takes_more_steps(folder, name, tmp_path):
    run = shutil.copytree(folder / f"{name}-finished", tmp_path / "run")
    scpf_agents.train(out=run, resume=True)
    assert_answers(folder, run, name, "finished")

    curve = (run / "curve.csv").read_text()
    for steps in (576, 640):  # the second time, it reads files that this release wrote
        assert scpf_agents.train(out=run, resume=True, steps=steps).steps == steps
    assert (run / "curve.csv").read_text().startswith(curve)


@pytest.mark.parametrize("name", runs.SHORT_RUNS)
def test_an_unfinished_run_keeps_its_answers_and_ends_as_it_would_have(folder, name, tmp_path):
    run = shutil.copytree(folder / f"{name}-unfinished", tmp_path / "run")
    assert_answers(folder, run, name, "unfinished")

    # The call that began the run also resumes it.
    scenario, settings = runs.SHORT_RUNS[name]
    scpf_agents.train(scenario, run, resume=True, **runs.SHORT_BUDGET, **settings)
    assert_answers(folder, run, name, "resumed")


def test_policies_pickled_in_the_middle_of_an_episode_go_on(folder):
    for name, policy in pickle.loads((folder / "policies.pickle").read_bytes()).items():
        scenario, _ = runs.SHORT_RUNS[name]
        answers = runs.answers(policy, scenario, range(60, 120))
        np.testing.assert_allclose(answers, answers_in(folder)[f"{name}-finished"][6:], atol=1e-3)
