"""A program written against a release keeps working, and its seeds keep their episodes."""

import json
from pathlib import Path

import numpy as np
import pytest

import scpf_baselines.policies
from tests.stored import promises

RELEASES = {path.stem[-2:]: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("promises-v*"))}
# The default learner is the best one; "ppo" remains.
IMPROVED = {("v1", "scpf_agents.TrainingSettings"): {"algorithm"}}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_and_arguments_remain(release):
    today, interface = promises.interface(), RELEASES[release]["interface"]
    assert interface.keys() - today.keys() == set()
    for name, released in interface.items():
        if released is None:
            continue
        in_order = [parameter[0] for parameter in released if parameter[1] in POSITIONAL]
        assert [parameter[0] for parameter in today[name] if parameter[1] in POSITIONAL][: len(in_order)] == in_order
        before, now = ({key: default for key, _, default in listed} for listed in (released, today[name]))
        required = {key for key, kind, default in today[name] if default == "required" and "VAR" not in kind}
        assert before.keys() <= now.keys(), name
        assert required <= {key for key, default in before.items() if default == "required"}, name
        changed = {key for key, default in before.items() if default not in ("required", now[key])}
        assert changed == IMPROVED.get((release, name), set()), name


@pytest.mark.parametrize("release", RELEASES)
def test_flags_remain(release):
    today = promises.flags()
    for command, released in RELEASES[release]["flags"].items():
        assert set(released) <= set(today[command]), command


@pytest.mark.parametrize("command", promises.COMMANDS)
def test_json_keys_remain(command):
    released = {key for release in RELEASES.values() for key in release["json_keys"].get(command, ())}
    assert released - set(promises.json_keys(command)) == set()


@pytest.mark.parametrize("label", promises.EPISODES)
def test_a_seed_keeps_its_episodes(label):
    today = promises.episode(label)
    for release in RELEASES.values():
        np.testing.assert_allclose(today, release["episodes"][label], rtol=1e-6)


def test_a_seed_keeps_its_episodes_in_the_other_views():
    today = promises.view_episodes()
    for name, released in RELEASES["v4"]["view_episodes"].items():
        np.testing.assert_allclose(today[name], released, rtol=1e-5, atol=1e-6, err_msg=name)


def test_names_that_moved_within_a_folder_still_import():
    from scpf_baselines.benchmark import Entry, score_entries
    from scpf_baselines.evaluation.seeds import group_seeds, interquartile_mean

    assert interquartile_mean is scpf_baselines.evaluation.interquartile_mean
    assert all(map(callable, (Entry, score_entries, group_seeds)))


def test_names_still_import_from_the_folder_that_was_split():
    released = """
        BASELINES CLUES CONTEXT CURVE_COLUMNS CURVE_FILE FORMAT_VERSION GENERALIST GUIDE LOCAL NEAR POLICY_FILE RUN_FILE
        RUN_FORMAT SCENARIO_FILE BySlice Calibration Decision F Features Folder Inputs MarginalPolicy PolicyLike
        PolicySpec RandomPolicy SB3Model TrainedPolicy Weights assign baseline_names count_slots guide_inputs is_run
        learning_curve make_policy mlp_network named_slices nash network parse_policy period_nash policy_bytes
        pretrained_folder read_arrays read_run rule_weights sector_hidden sector_network shapes split stored_weights
    """
    assert [name for name in released.split() if not hasattr(scpf_baselines.policies, name)] == []
    assert len(scpf_baselines.policies.__all__) < 30
