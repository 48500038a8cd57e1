import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scpf_env
from scpf_cli.main import main
from tests.core.games import random_game, small_cellular, worked_example


def changed(game, **fields):
    game["slices"][1] |= fields
    return game


@pytest.mark.parametrize("suffix", [".toml", ".json"])
@pytest.mark.parametrize("name", scpf_env.list_scenarios())
def test_built_in_scenarios_survive_saving(name, suffix, tmp_path):
    scenario, path = scpf_env.load_scenario(name), tmp_path / f"saved{suffix}"
    scpf_env.save_scenario(scenario, path)
    assert scenario.name == name
    assert "format_version" in path.read_text()
    assert scpf_env.load_scenario(path) == scenario


@given(st.integers(0, 10**6))
def test_a_scenario_is_its_own_dict(seed):
    scenario = scpf_env.load_scenario(random_game(seed, max_sectors=5))
    assert scpf_env.load_scenario(json.loads(scenario.model_dump_json())) == scenario


def test_a_scenario_is_frozen_and_replace_validates():
    game = worked_example()
    scenario = scpf_env.load_scenario(game)
    game["slices"][0]["arrival_rate"][0] = 9
    assert scenario.slices[0].arrival_rate[0] == 0.4
    with pytest.raises(ValueError, match="frozen"):
        scenario.sharing = "ss"
    assert scenario.replace(sharing="ss").sharing == "ss"
    with pytest.raises(ValueError, match="sum to 1"):
        scenario.replace(slices=scenario.slices[:1])


def test_a_number_stands_for_every_sector():
    models = [scpf_env.load_model(changed(worked_example(), mean_sojourn=value)) for value in (7, [7, 7, 7])]
    np.testing.assert_array_equal(models[0].load_matrix, models[1].load_matrix)


BAD = [
    (changed(worked_example(), share=0.5), r"share.*sum to 1, not 1\.1"),
    (changed(worked_example(), share=float("nan")), r"slices\[1\]\.share.*finite"),
    (changed(worked_example(), share="0.4"), r"slices\[1\]\.share.*number"),
    (changed(worked_example(), routing=[[0, 0.7, 0.7], [0, 0, 0], [0, 0, 0]]), r"slices\[1\]\.routing: row 0 .*1\.4"),
    (changed(worked_example(), routing=[[0, 0.5, 0], [0, 0, 1], [0, 1, 0]]), r"slices\[1\]\.routing.*1 .*no way out"),
    (changed(worked_example(), routing=[[0, 0], [0, 0]]), r"slices\[1\]\.routing: has length 2"),
    (changed(worked_example(), routing=[[0, 0, 0], [0]]), r"slices\[1\]\.routing.*square"),
    (changed(worked_example(), arrival_rate=[1, -1, 1]), r"slices\[1\]\.arrival_rate.*\[1\] is -1"),
    (changed(worked_example(), arrival_rate=[1, 1]), r"slices\[1\]\.arrival_rate: has length 2"),
    (changed(worked_example(), mean_sojourn=[1, 1, float("nan")]), r"slices\[1\]\.mean_sojourn.*nan"),
    (changed(worked_example(), reciprocal_capacity=0), r"slices\[1\]\.reciprocal_capacity.*positive"),
    (changed(worked_example(), arival_rate=1), r"slices\[1\].*'arival_rate'; did you mean 'arrival_rate'"),
    (changed(worked_example(), btd_target=None), r"slices\[1\].*exactly one of btd_target"),
    (changed(worked_example(), btd_target=None, normalized_btd_target=1), r"normalized_btd_target.*greater than 1"),
    (changed(worked_example(), arrival_rate=1e9), r"too large.*arrival_rate.*limit"),
    (changed(worked_example(), arrival_rate=[1] * 3000), r"arrival_rate.*limit is 2000"),
    (worked_example(sharing="fair"), r"sharing.*'scpf'"),
    (worked_example(slices=[]), "slices.*at least 1"),
    (worked_example(network={"kind": "mesh"}), "network.*'queueing' or 'cellular'"),
    (worked_example(network={"kind": "queueing", "sectors": 10**9}), r"network\.sectors.*2000"),
    (worked_example(format_version=99, novelty=1), "format_version.*upgrade"),
    (small_cellular(network={"kind": "cellular", "rings": 10**6}), "rings.*limit"),
    (small_cellular(network={"kind": "cellular", "radio": {"shadowng": 1}}), r"network\.radio.*mean 'shadowing'"),
    (changed(small_cellular(), population=5), "exactly one of arrival_rate"),
    (changed(small_cellular(), arrival_rate=None, population=10**30), "too large"),
    (changed(small_cellular(), mobility={"model": "slaw", "hurst": 2}), r"slices\[1\]\.mobility\.hurst"),
    (changed(small_cellular(), periods=[{}, {}]), "period_duration"),
]


@pytest.mark.parametrize(("game", "message"), BAD)
def test_a_bad_scenario_is_refused_by_name_before_it_allocates(game, message, tmp_path, capsys):
    tracemalloc.start()
    with pytest.raises(ValueError, match=message) as refusal:
        scpf_env.load_scenario(game)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20
    (tmp_path / "bad.json").write_text(json.dumps(game))
    assert main(["solve", str(tmp_path / "bad.json"), "--json"]) == 1
    assert capsys.readouterr() == ("", f"scpf: error: {tmp_path / 'bad.json'}: {refusal.value}\n")


def test_too_fine_a_grid_is_refused():
    with pytest.raises(ValueError, match=r"grid_spacing.*limit"):
        scpf_env.Simulator(small_cellular(network={"kind": "cellular", "grid_spacing": 0.001}))


@pytest.mark.parametrize(
    ("source", "message"),
    [("paper-gam", "did you mean 'paper-game'"), ("absent.toml", "not found"), (7, "scenario must be")],
)
def test_an_unknown_source_is_named(source, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.load_scenario(source)


@pytest.mark.parametrize(
    ("text", "message"), [("a = ", "not valid TOML"), ('{"a": 1, "a": 2}', "twice"), ("", "network")]
)
def test_a_broken_file_is_named(text, message, tmp_path):
    (tmp_path / "broken.toml").write_text(text)
    with pytest.raises(ValueError, match=f"broken.toml.*{message}"):
        scpf_env.load_scenario(tmp_path / "broken.toml")


def test_the_command_lists_and_solves_in_json(capsys):
    assert main(["scenarios", "--json"]) == 0
    assert [row["name"] for row in json.loads(capsys.readouterr().out)["scenarios"]] == scpf_env.list_scenarios()
    assert main(["solve", "tiny", "--json"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert solved["mean_btd"] == pytest.approx(solved["btd_target"])


def test_slice_names_stay_text_in_tables(tmp_path, capsys):
    scpf_env.save_scenario(changed(worked_example(), name="[/bold]:smile:\x1b[2J"), tmp_path / "named.toml")
    assert main(["solve", str(tmp_path / "named.toml")]) == 0
    assert r"[/bold]:smile:\x1b[2J" in capsys.readouterr().out


def test_a_run_folder_stands_for_its_scenario(tmp_path):
    with pytest.raises(ValueError, match=r"folder with no scenario\.toml"):
        scpf_env.load_scenario(tmp_path)
    scpf_env.save_scenario("tiny", tmp_path / "scenario.toml")
    assert scpf_env.load_scenario(tmp_path) == scpf_env.load_scenario("tiny")
