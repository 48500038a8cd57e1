"""Files as released versions wrote them. They are never rewritten: every later release must open them whole."""

import json
import tomllib
from pathlib import Path

import pytest

import scpf_env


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
