"""A program written against a release keeps working, and its seeds keep their episodes."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.stored import promises

RELEASED = json.loads(Path(__file__).with_name("promises-v1.json").read_text())
IMPROVED = {"scpf_agents.TrainingSettings": {"algorithm"}}  # the default learner is the best one; "ppo" remains
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_public_names_and_arguments_remain():
    today = promises.interface()
    assert RELEASED["interface"].keys() - today.keys() == set()
    for name, released in RELEASED["interface"].items():
        if released is None:
            continue
        in_order = [parameter[0] for parameter in released if parameter[1] in POSITIONAL]
        assert [parameter[0] for parameter in today[name] if parameter[1] in POSITIONAL][: len(in_order)] == in_order
        before, now = ({key: default for key, _, default in listed} for listed in (released, today[name]))
        required = {key for key, kind, default in today[name] if default == "required" and "VAR" not in kind}
        assert before.keys() <= now.keys(), name
        assert required <= {key for key, default in before.items() if default == "required"}, name
        changed = {key for key, default in before.items() if default not in ("required", now[key])}
        assert changed == IMPROVED.get(name, set()), name


def test_flags_remain():
    today = promises.flags()
    for command, released in RELEASED["flags"].items():
        assert set(released) <= set(today[command]), command


@pytest.mark.parametrize("command", RELEASED["json_keys"])
def test_json_keys_remain(command):
    assert set(RELEASED["json_keys"][command]) - set(promises.json_keys(command)) == set()


@pytest.mark.parametrize("label", RELEASED["episodes"])
def test_a_seed_keeps_its_episodes(label):
    np.testing.assert_allclose(promises.episode(label), RELEASED["episodes"][label], rtol=1e-6)
