"""`--set` gives the scenario that editing its file would."""

import json
import shutil

import pytest
import typer.main
from hypothesis import given
from hypothesis import strategies as st

from scpf_cli.changes import open_scenario, open_scenario_or_family
from scpf_cli.main import build_app
from scpf_env import load_scenario


def two_slices(first=(), second=(), **network):
    common = {"share": 0.5, "normalized_btd_target": 10, "arrival_rate": 1}
    slices = [{key: value for key, value in (common | dict(own)).items() if value} for own in (first, second)]
    return {"network": {"kind": "cellular", **network}, "slices": slices}


@pytest.mark.parametrize(
    ("changes", "edited"),
    [
        (["slices.1.normalized_btd_target=6"], two_slices(second={"normalized_btd_target": 6})),
        (["slices[0].arrival_rate = .5"], two_slices({"arrival_rate": 0.5})),
        (["slices.all.arrival_rate=2"], two_slices({"arrival_rate": 2}, {"arrival_rate": 2})),
        (["slices.0.share=0.2", "slices.1.share=0.8"], two_slices({"share": 0.2}, {"share": 0.8})),
        (["slices.0.btd_target=2"], two_slices({"btd_target": 2, "normalized_btd_target": None})),
        (["slices.0.btd_target=2", "slices.0.normalized_btd_target=10"], two_slices()),
        (["slices.0.population=9"], two_slices({"population": 9, "arrival_rate": None})),
        (["slices.0.name=a=b c", "slices.1.name='12'"], two_slices({"name": "a=b c"}, {"name": "12"})),
        (["name=2024-01-31", "sharing=gps"], two_slices() | {"name": "2024-01-31", "sharing": "gps"}),
        (["network.wrap_around=true", "network.rings=1"], two_slices(wrap_around=True, rings=1)),
        (["network.radio.shadowing=3"], two_slices(radio={"shadowing": 3})),
        (["network.radio.model=urban-micro"], two_slices(radio={"model": "urban-micro"})),
        (["slices.0.mobility.speed=3"], two_slices({"mobility": {"model": "random-waypoint", "speed": 3}})),
        (
            ["slices.0.mobility.map_seed=4", "slices.0.mobility.model=slaw"],
            two_slices({"mobility": {"model": "slaw", "map_seed": 4}}),
        ),
        (
            ['slices.0.mobility={model = "slaw"}', "slices.0.mobility.hurst=0.6"],
            two_slices({"mobility": {"model": "slaw", "hurst": 0.6}}),
        ),
    ],
)
def test_a_change_is_an_edit(changes, edited):
    assert open_scenario(two_slices(), changes) == load_scenario(edited)


def test_one_entry_of_a_matrix_and_of_a_default_table():
    assert open_scenario("micro", ["slices.1.routing.0.1=0.3"]).slices[1].routing == ((0, 0.3), (0.1, 0))
    before = load_scenario("campus").network.radio.mcs
    after = open_scenario("campus", ["network.radio.mcs.efficiency.0=0.1"]).network.radio.mcs
    assert (after.thresholds, after.efficiency) == (before.thresholds, (0.1, *before.efficiency[1:]))


def test_a_family_takes_values_and_ranges():
    changes = ["slices.all.mean_duration=90", "slices.0.arrival_rate={uniform = [7, 8]}"]
    for draw in map(open_scenario_or_family("cities", changes).draw, range(5)):
        assert {slice_.mean_duration for slice_ in draw.slices} == {90}
        assert draw.slices[1].arrival_rate < 7 <= draw.slices[0].arrival_rate <= 8


def test_a_command_that_needs_one_scenario_says_how_to_draw_one(scpf):
    status, _, errors = scpf("solve", "cities")
    assert status == 1
    assert scpf(*errors.split("`")[1].split()[1:])[0] == 0


def test_the_files_paths_start_at_the_file_and_a_changes_at_the_working_folder(scpf, tmp_path):
    scpf("init", "study/game.toml", "--kind", "own-data")
    shutil.copy("study/sample-sites.csv", "here.csv")
    game = open_scenario("study/game.toml", ["network.sites.file=here.csv", "slices.0.mobility.max_gap=500"])
    assert game.network.sites.file == str(tmp_path.resolve() / "here.csv")
    assert (
        game.slices[0].mobility.trace.joined.sum()
        > load_scenario("study/game.toml").slices[0].mobility.trace.joined.sum()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sharing", "FIELD=VALUE"),
        ("slices..share=1", "FIELD=VALUE"),
        ("slices.2.share=1", "from 0 to 1"),
        ("slices.share=1", "from 0 to 1"),
        ("slices.0.shares=1", "did you mean 'share'"),
        ("netwrk.kind=cellular", "did you mean 'network'"),
        ("slices.0.share=half", r"slices\[0\].share: must be a valid number"),
        ("slices.0.share=0.9", "must sum to 1"),
        ("slices.0.mean_sojourn.1=3", "set slices.0.mean_sojourn as a whole"),
        ("slices.0.arrival_rate=[1, 2", "not valid TOML"),
    ],
)
def test_a_bad_change_names_the_fix(change, message):
    with pytest.raises(ValueError, match=f"--set.*{message}"):
        open_scenario("micro", [change])


KEYS = st.sampled_from(["slices", "network", "radio", "mobility", "periods", "model", "share", "0", "-1", "all", ""])


@given(st.lists(KEYS, min_size=1, max_size=5), st.sampled_from(["1", "nan", "x", "[]", "{}", "true", "1\nx=2"]))
def test_any_change_works_or_is_refused_as_bad_input(keys, value):
    try:
        assert open_scenario("rush-hour", [f"{'.'.join(keys)}={value}"]) != load_scenario("rush-hour")
    except ValueError as error:
        assert "--set" in str(error)


COMMANDS = typer.main.get_command(build_app()).commands


@pytest.mark.parametrize("name", [name for name in COMMANDS if "scenario" in (p.name for p in COMMANDS[name].params)])
def test_every_command_that_takes_a_scenario_makes_the_change(scpf, name):
    status, _, errors = scpf(name, "tiny", "--set", "slices.0.share=0.9")
    assert status == 1
    assert "the shares must sum to 1, not 1.4" in errors


def test_a_change_reaches_the_result(scpf):
    solved = json.loads(scpf("solve", "micro", "--set", "slices.1.normalized_btd_target=3", "--json")[1])
    assert solved["mean_btd"] == pytest.approx([0.5, 0.3])  # both slices have δ = 0.1
