"""Files as released versions wrote them. They are never rewritten: every later release must open them whole."""

import json
import pickle
import shutil
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import scpf_agents
import scpf_baselines
import scpf_env
from tests.stored import runs, views

HERE = Path(__file__).parent
FACTS = json.loads((HERE / "facts-v1.json").read_text())  # what the release itself made of these files
ANSWERS = json.loads((HERE / "runs-v2" / "answers.json").read_text())


def assert_contains(whole, part):
    if isinstance(part, dict):
        for key in part.keys() - {"format_version"}:
            assert_contains(whole[key], part[key])
    elif isinstance(part, list):
        for entries in zip(whole, part, strict=True):
            assert_contains(*entries)
    else:
        assert whole == part


@pytest.mark.parametrize(("name", "parse"), [("queueing-v1.json", json.loads), ("cellular-v1.toml", tomllib.loads)])
def test_a_stored_scenario_opens_whole(name, parse):
    path = Path(__file__).with_name(name)
    assert_contains(scpf_env.load_scenario(path).model_dump(mode="json"), parse(path.read_text()))


def test_pickled_scenarios_and_results_open():
    stored = pickle.loads((HERE / "objects-v1.pickle").read_bytes())
    for name in ("tiny", "rush-hour"):
        assert stored[name] == scpf_env.load_scenario(name)
        assert hash(stored[name]) == hash(scpf_env.load_scenario(name))
    loads = scpf_baselines.solve_equilibrium(stored["own-data"]).carried_load  # its data travel in the pickle
    np.testing.assert_allclose(loads, FACTS["own-data load"], rtol=1e-6)
    admission = stored["equilibrium"].admission
    np.testing.assert_allclose(stored["model"].carried_load(admission), stored["equilibrium"].carried_load)
    np.testing.assert_allclose(stored["nash"](first_observations()), admission)
    assert stored["evaluation"].feasible and "relative_load" in repr(stored["evaluation"])


def test_pickled_scores_open_whole():
    stored = pickle.loads((HERE / "results-v4.pickle").read_bytes())
    for name, released in stored["fields"].items():
        result = pickle.loads(stored["pickles"][name])
        for field, value in released.items():
            np.testing.assert_equal(getattr(result, field), value)
        assert "array" in repr(result)
    assert_contains(pickle.loads(stored["pickles"]["comparison"]).rows, stored["rows"])


def test_a_saved_gymnasium_spec_makes_its_environment():
    env = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json((HERE / "spec-v1.json").read_text()))
    env.reset(seed=5)
    assert env.step(np.full(4, 0.5))[1] == pytest.approx(FACTS["spec reward"])


@pytest.mark.parametrize(
    ("name", "steps"), [("spec-v1.json", 200), ("spec-v2.json", 300), ("spec-of-bidder-v4.json", 30)]
)
def test_a_saved_gymnasium_spec_keeps_its_length(name, steps):
    env = gymnasium.make(gymnasium.envs.registration.EnvSpec.from_json((HERE / name).read_text()))
    for seed in range(2):
        env.reset(seed=seed)
        assert next(n for n in range(1, 999) if env.step(np.zeros(4))[3]) == steps


def first_observations():
    return scpf_env.Simulator("tiny", seed=3).reset().observations[0]


def test_an_interrupted_run_plays_and_resumes_as_it_did(tmp_path):
    run = shutil.copytree(HERE / "run-v1", tmp_path / "run")
    played = scpf_baselines.make_policy(run, "tiny")(first_observations())
    np.testing.assert_allclose(played, FACTS["run plays"], atol=1e-6)
    assert scpf_agents.train(out=run, resume=True).steps == 2048
    played = scpf_baselines.make_policy(run, "tiny")(first_observations())
    np.testing.assert_allclose(played, FACTS["resumed run plays"], atol=1e-3)


@pytest.mark.parametrize("name", runs.RULES)
def test_rules_and_the_suites_trained_rival_keep_their_answers(name):
    np.testing.assert_allclose(runs.answers_of(*runs.RULES[name]), ANSWERS[name], atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*(trained on|unfinished)")
@pytest.mark.parametrize("state", ["finished", "unfinished"])
@pytest.mark.parametrize("name", runs.RUNS)
def test_a_run_of_format_2_keeps_its_answers_and_resumes(name, state, tmp_path):
    run, scenario = shutil.copytree(HERE / "runs-v2" / f"{name}-{state}", tmp_path / "run"), runs.RUNS[name][1]
    np.testing.assert_allclose(runs.answers_of(run, scenario), ANSWERS[f"{name}-{state}"], atol=1e-3)
    before, curve = (scpf_baselines.evaluate(scenario, run, runs=32, nash_conv=False), (run / "curve.csv").read_text())
    assert scpf_agents.train(out=run, resume=True).steps == runs.STEPS
    if state == "finished":
        np.testing.assert_allclose(runs.answers_of(run, scenario), ANSWERS[f"{name}-{state}"], atol=1e-3)
    assert scpf_agents.train(out=run, resume=True, steps=2 * runs.STEPS).steps == 2 * runs.STEPS
    assert (run / "curve.csv").read_text().startswith(curve)
    after = scpf_baselines.evaluate(scenario, run, runs=32, nash_conv=False)
    assert (after.score + after.score_ci).min() > (before.score - before.score_ci).min()


def test_policies_pickled_in_the_middle_of_an_episode_go_on():
    scenarios = {name: rule[1] for name, rule in runs.RULES.items()}
    scenarios |= {f"{name}-finished": run[1] for name, run in runs.RUNS.items()}
    for name, policy in pickle.loads((HERE / "runs-v2" / "policies.pickle").read_bytes()).items():
        np.testing.assert_allclose(runs.answers(policy, scenarios[name], range(60, 120)), ANSWERS[name][6:], atol=1e-3)


@pytest.mark.parametrize("name", ["views-v3.pickle", "views-v4.pickle"])
def test_environments_and_their_policies_pickled_in_the_middle_of_an_episode_go_on(name):
    stored = pickle.loads((HERE / name).read_bytes())
    for pickled, expected in stored["views"].values():
        seen = views.last_observations(*pickle.loads(pickled))
        if isinstance(seen, dict):
            seen, expected = list(seen.values()), list(expected.values())
        np.testing.assert_allclose(seen, expected, atol=1e-5)
    for pickled, expected in stored["policies"].values():
        np.testing.assert_allclose(views.last_admission(*pickle.loads(pickled)), expected, atol=1e-5)
