"""Data files from a Windows that is not Western."""

import gzip
import pickle

import pytest

import scpf_env
from scpf_env.importers.arrays import read_array
from scpf_env.importers.settings import ArrayFile, SiteTable, TraceMobility, TrafficTable
from scpf_env.importers.sites import read_sites
from scpf_env.importers.traces import read_trace
from scpf_env.importers.traffic import read_counters
from tests.files.test_traffic import game

# A column's title and two names. The second byte of "ポ" is the separator "|".
WORDS = {
    "gbk": ("人数", "东门", "西门"),
    "big5": ("人數", "東門", "西門"),
    "cp932": ("人数", "ポート", "表"),
    "cp949": ("인원", "동문", "서문"),
    "cp1251": ("Число", "Север", "Юг"),
    "cp1250": ("Počet", "Łódź", "Plzeň"),
}


def readers(title, first, second):
    """For each kind of file: a text, a function that reads it with some settings, and the right result."""
    return {
        "traffic": (
            f"cell|hour|{title}|other\n{first}|0|1|9\n{second}|0|2|9\n",
            lambda **given: read_counters(TrafficTable(columns={"value": title}, **given)).cells,
            (first, second),
        ),
        "sites": (
            f"x,y,{title}\n0,0,{first}\n500,700,{second}\n",
            lambda **given: read_sites(SiteTable(where={title: second}, **given)).xy.tolist(),
            [[500, 700]],
        ),
        "trace": (
            f"time,{title},x,y\n0,{first},0,0\n9,{first},500,5\n0,{second},1,1\n9,{second},400,9\n",
            lambda **given: read_trace(TraceMobility(columns={"user": title}, **given)).users,
            2,
        ),
        "vector": (
            f"cell,{title}\n{first},1\n{second},2\n",
            lambda **given: read_array(ArrayFile(column=title, **given), 1, [second, first]).tolist(),
            [2, 1],
        ),
    }


@pytest.mark.parametrize("kind", ["traffic", "sites", "trace", "vector"])
@pytest.mark.parametrize("encoding", WORDS)
def test_a_file_is_read_in_its_encoding_or_refused_with_that_as_the_cause(write, caplog, encoding, kind):
    text, read, expected = readers(*WORDS[encoding])[kind]
    file = write(gzip.compress(text.replace("\n", "\r\n").encode(encoding)))
    assert read(file=file, encoding=encoding) == expected
    assert not caplog.text
    with pytest.raises(ValueError, match=r"data.csv.*not UTF-8.*set encoding"):
        read(file=file)


def test_names_that_may_be_garbled_give_a_warning(write, caplog):
    text = "cell,0,12\n东门,1,2\n西门,3,4\n"
    read_counters(TrafficTable(file=write(text)))
    assert not caplog.text
    assert read_counters(TrafficTable(file=write(text.encode("gbk")))).values.tolist() == [[1, 3], [2, 4]]
    assert "data.csv is not UTF-8" in caplog.text and "set encoding" in caplog.text


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16"])
def test_a_files_own_mark_comes_before_the_setting(write, marked):
    file = write("cell,0,12\n东门,1,2\n".encode(marked))
    assert read_counters(TrafficTable(file=file, encoding="gbk")).cells == ("东门",)


@pytest.mark.parametrize(
    ("encoding", "message"),
    [
        ("utf-8", "data.csv, line 2: this is not text in the encoding 'utf-8'"),
        *((name, "traffic.encoding: must be Python's name of an encoding") for name in ("ANSI?", "", "base64", "a\0")),
    ],
)
def test_a_wrong_encoding_is_refused(write, encoding, message):
    with pytest.raises(ValueError, match=message):
        scpf_env.load_scenario(game({"file": write("cell,0,12\n东门,1,2\n".encode("gbk")), "encoding": encoding}))


@pytest.mark.parametrize("setting", [{}, {"encoding": "gbk"}])
def test_the_encoding_is_stored_only_if_it_is_set(write, tmp_path, setting):
    scenario = scpf_env.load_scenario(game({"file": write("cell,0,12\noak,1,2\n"), **setting}))
    scpf_env.save_scenario(scenario, tmp_path / "day.toml")
    assert ("encoding" in (tmp_path / "day.toml").read_text()) == bool(setting)
    assert ("encoding" in scenario.slices[0].traffic.__getstate__()["__dict__"]) == bool(setting)
    assert pickle.loads(pickle.dumps(scenario)) == scpf_env.load_scenario(tmp_path / "day.toml") == scenario


def test_a_trace_is_read_again_in_another_encoding(write):
    file = write("time,人数,x,y\n0,a,0,0\n9,a,500,5\n".encode("gbk"))
    mobility = {"model": "trace", "file": file, "columns": {"user": "人数"}}

    def load(encoding):
        slice_ = {"share": 1, "btd_target": 1, "arrival_rate": 1, "mobility": mobility | {"encoding": encoding}}
        return scpf_env.load_scenario({"network": {"kind": "cellular"}, "slices": [slice_]})

    kept = load("gbk")
    with pytest.raises(ValueError, match="has no column"):
        load("cp1251")
    assert kept.slices[0].mobility.trace.users == 1
