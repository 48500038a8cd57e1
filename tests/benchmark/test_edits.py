"""A run records the files that it read, and is reused or pooled only while those are the same."""

import hashlib
import importlib
import json
import os
import py_compile
import shutil
import sys
import time
from pathlib import Path

import pytest

from scpf_baselines import BenchmarkReport, compare, run_benchmark
from scpf_baselines.benchmark import select_tasks, train_benchmark, train_entries
from scpf_baselines.benchmark.records import hashes, project
from scpf_baselines.benchmark.running.runs import RunRecord
from tests.benchmark.test_learners import COMMAND, MINE, edit, files, trained_seeds  # noqa: F401

RECORD = Path("out/mine/seed-0/micro.training.json")


def train(learner="mine.py", seeds=(0,), **options):
    return train_entries(learner, "out", select_tasks("micro"), seeds, None, 1, **options)


def reading(expression):
    """Make the learner's `train` evaluate an expression."""
    edit("mine.py", '(folder / "partial").touch()', f"import json, pathlib; {expression}")


@pytest.mark.parametrize(
    ("expression", "file", "name"),
    [
        ("0", "mine.py", "mine.py"),
        ("0", "toolbox.py", "toolbox.py"),
        ("import late", "late.py", "late.py"),
        ("open('config' + '.json').read()", "config.json", "./config.json"),
        (
            "(pathlib.Path(__file__).parent / 'configs' / 'ppo.yaml').read_text()",
            "configs/ppo.yaml",
            "configs/ppo.yaml",
        ),
        ("np.loadtxt('.env')", ".env", "./.env"),
    ],
)
def test_an_edit_to_any_file_that_was_read_is_refused_and_named(expression, file, name):
    if not Path(file).exists():
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text("1\n")
    reading(expression)
    train()
    Path(file).write_text(Path(file).read_text() + "# tried 2\n")
    with pytest.raises(ValueError, match=f"it differs in {name}. .* --accept-edits"):
        train(seeds=[1])
    assert trained_seeds() == [0]


def test_a_module_is_recorded_by_its_source_if_python_reads_its_cache():
    py_compile.compile("toolbox.py")
    train()
    assert "toolbox.py" in RunRecord.read(RECORD).files


def test_a_file_that_was_looked_for_in_vain_may_not_appear():
    edit(
        "mine.py", "LEVEL = 0.1", "try:\n    LEVEL = float(open('local.txt').read())\nexcept OSError:\n    LEVEL = 0.1"
    )
    train()
    Path("local.txt").write_text("0.2")
    with pytest.raises(ValueError, match=r"differs in \./local\.txt"):
        train()


def test_a_run_keeps_copies_of_its_inputs_and_records_nothing_else():
    Path(".git").mkdir()
    for name in ("config.json", ".secret", ".git/HEAD"):
        Path(name).write_text("1")
    inputs = "[open(name).read() for name in ('config.json', '.secret', '.git/HEAD', os.devnull, np.__file__)]"
    reading(f"{inputs}; open('scratch', 'w').close(); open('scratch').read()")
    train()
    recorded = RunRecord.read(RECORD).files
    assert recorded.keys() == {"mine.py", "toolbox.py", "./config.json", "./.secret", *hashes.OUR_CODE}
    copies = RECORD.with_name("micro.files")
    kept = {path.relative_to(copies).as_posix() for path in copies.rglob("*") if path.is_file()}
    assert kept == {"mine.py", "toolbox.py", "working-folder/config.json"}
    assert (copies / "mine.py").read_text() == Path("mine.py").read_text()


def test_a_library_that_was_installed_on_the_import_path_is_not_the_users(monkeypatch):
    for name, text in {
        "extra/__init__.py": "",
        "extra-1.0.dist-info/METADATA": "Name: extra\nVersion: 1.0\n",
        "extra-1.0.dist-info/RECORD": "extra/__init__.py,,\n../../bin/extra,,\n",
        "own.py": "",
    }.items():
        Path("libs", name).parent.mkdir(parents=True, exist_ok=True)
        Path("libs", name).write_text(text)
    monkeypatch.syspath_prepend("libs")
    reading("import extra, own")
    train()
    assert [name for name in RunRecord.read(RECORD).files if "libs" in name] == ["libs/own.py"]


def test_an_edit_to_our_own_code_is_noticed(monkeypatch):
    agents = shutil.copytree(hashes.package_folder("scpf_agents"), Path("clone/scpf_agents").absolute())
    usual = hashes.package_folder
    for module in (hashes, project):
        monkeypatch.setattr(module, "package_folder", lambda name: agents if name == "scpf_agents" else usual(name))
    train()
    (agents / "marginal" / "__init__.py").write_text("RATE = 2")
    with pytest.raises(ValueError, match=r"differs in scpf_agents/\*"):
        train()


def test_an_accepted_edit_keeps_the_runs_and_leaves_no_old_score_in_the_row(scpf):
    before = train_benchmark("mine.py", "out", "micro", seeds=[0, 1]).rows
    edit("mine.py", "scenario.num_sectors), level)", "scenario.num_sectors), level / 2)")
    (after,) = train_benchmark("mine.py", "out", "micro", seeds=0, accept_edits=True).rows
    assert after["score"] < before[0]["score"] and trained_seeds() == [0, 1]
    assert Path("out/mine/seed-1/micro.score.json.replaced-1").exists()
    assert RunRecord.read(RECORD).accepted_edits == ["mine.py"]
    assert scpf(*COMMAND, "--seed", "0", "--seed", "1")[0] == 0 and trained_seeds() == [0, 1]


def test_an_edit_to_a_file_that_only_load_reads_needs_only_new_scores():
    edit("mine.py", 'np.load(folder / "level.npy")', "np.loadtxt('play.txt')")
    scores = []
    for level in ("0.1", "0.05"):
        Path("play.txt").write_text(level)
        scores.append(train_benchmark("mine.py", "out", "micro", seeds=0).rows[0]["score"])
    assert scores[1] < scores[0] and trained_seeds() == [0]


def test_an_edit_while_the_command_runs_stops_it_and_is_not_taken_for_what_was_read():
    reading("os.system('echo FACTOR = 2 >> toolbox.py')")
    with pytest.raises(ValueError, match=r"toolbox\.py of the learner mine changed after the command began"):
        train(seeds=[0, 1])
    with pytest.raises(ValueError, match=r"it differs in toolbox\.py"):
        train()


def test_an_unfinished_run_of_other_code_is_set_aside(scpf):
    Path("fail-0").touch()
    scpf(*COMMAND, "--seed", "0")
    edit("mine.py", "fail-", "never-")
    train()
    assert Path("out/mine/seed-0/micro.unfinished-1/partial").exists()


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_experiment_in_two_places_merges_only_if_its_files_agree(is_edited, tmp_path, monkeypatch):
    reading("import time; (folder / 'started').write_text(str(time.time_ns()))")
    for place, seeds in (("here", [0]), ("there/deeper", [0, 1])):
        (tmp_path / place).mkdir(parents=True)
        for name in ("mine.py", "toolbox.py"):
            shutil.copy(tmp_path / name, tmp_path / place)
        monkeypatch.chdir(tmp_path / place)
        train_benchmark("mine.py", "out", "micro", seeds=seeds)
        if is_edited:
            edit(tmp_path / "toolbox.py", "def scaled", "SPARE = 1\ndef scaled")

    if is_edited:
        with pytest.raises(ValueError, match=r"differ in the file toolbox\.py"):
            BenchmarkReport.read(tmp_path)
    else:
        assert BenchmarkReport.read(tmp_path).training[0]["seeds"] == [0, 1]


def write_siblings(text):
    """Two folders with a file of the same text, and each with a config.py of its own."""
    for folder, level in (("low", 0.05), ("high", 0.2)):
        Path(folder).mkdir()
        Path(folder, f"{folder}.py").write_text(text)
        Path(folder, "config.py").write_text(f"LEVEL = {level}")


def test_two_learners_each_import_their_own_config():
    write_siblings(MINE.replace("import toolbox", "import config").replace("toolbox.scaled(LEVEL)", "config.LEVEL"))
    low, high = train_benchmark(["low/low.py", "high/high.py"], "out", "micro", seeds=0).rows
    assert high["score"] > low["score"] and "config" not in sys.modules


def test_two_policies_each_import_their_own_config_even_inside_a_function():
    write_siblings("def rule(rows):\n    import config\n    return 0 * rows[:, :2] + config.LEVEL")
    low, high = run_benchmark(["low/low.py:rule", "high/high.py:rule"], "micro").rows
    assert high["score"] > low["score"] and "config" not in sys.modules


def test_two_compared_policies_each_import_their_own_config():
    write_siblings("import config\nrule = lambda rows: 0 * rows[:, :2] + config.LEVEL")
    policies = ["low/low.py:rule", "high/high.py:rule"]
    try:
        found = compare("micro", policies, runs=8, steps=40, nash_conv=False).evaluations
    finally:
        sys.modules.pop("config", None)
    assert found[policies[1]].carried_load.sum() > found[policies[0]].carried_load.sum()


def test_an_edit_to_a_policys_module_is_refused_and_nothing_is_lost(scpf):
    def benchmark(task):
        return scpf("benchmark", "--policy", "rule.py:rule", "--task", task, "--out", "out", "--workers", "1")

    Path("levels.json").write_text(json.dumps(0.05))
    Path("rule.py").write_text("level = float(open('levels.json').read())\nrule = lambda o: 0 * o[:, :57] + level")
    assert benchmark("low-latency-quiet")[0] == benchmark("low-latency-flood")[0] == 0
    before = {path: path.read_bytes() for path in Path("out").rglob("*.json")}
    Path("levels.json").write_text(json.dumps(0.0))
    status, _, error = benchmark("low-latency-flood")
    assert status == 1 and "differ in the file ./levels.json" in error and "--out" in error
    assert before == {path: path.read_bytes() for path in before} and len(before) == 2


@pytest.fixture
def mine(monkeypatch):
    """The learner as a module, with a value that differs at every import."""
    edit(
        "mine.py", "LEVEL = 0.1", "LEVEL = 0.1\nIMPORTED_BY = os.getpid()\nclass Config:\n    rate = 1\nCFG = Config()"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    module = importlib.import_module("mine")
    # A fork would start with these modules, which a real process does not.
    del sys.modules["mine"], sys.modules["toolbox"]
    return module


def test_a_module_is_trained_from_its_file(mine):
    assert train_benchmark(mine, "out", "micro", seeds=0).policies == ["mine"]
    train("mine.py")
    assert trained_seeds() == [0]


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda mine: setattr(mine, "LEVEL", 0.2), "LEVEL"),
        (lambda mine: setattr(mine.CFG, "rate", 2), "CFG"),
        (lambda mine: setattr(mine.Config, "rate", 2), "Config.rate"),
        (lambda mine: edit("mine.py", "factor * toolbox", "factor / toolbox"), "train"),
    ],
)
def test_a_module_that_differs_from_its_file_is_refused(mine, change, name):
    change(mine)
    with pytest.raises(ValueError, match=f"the module mine differs from its file in {name}, .* settings="):
        train(mine)


def test_a_change_to_a_module_that_the_learner_imports_is_refused(mine, real_processes, monkeypatch):
    monkeypatch.setitem(sys.modules, "toolbox", mine.toolbox)
    mine.toolbox.FACTOR = 2
    with pytest.raises(ValueError, match="the module toolbox differs from its file in FACTOR"):
        train(mine)


def test_a_file_that_another_program_wrote_for_the_job_is_its_output():
    reading("os.system(f'sleep 0.02; echo {seed} > best.pt'); open('best.pt').read()")
    assert train_benchmark("mine.py", "out", "micro", seeds=[0, 1]).training[0]["seeds"] == [0, 1]
    assert "./best.pt" not in RunRecord.read(RECORD).files


def test_a_file_from_a_clock_that_is_ahead_is_still_an_input():
    Path("config.json").write_text("1")
    os.utime("config.json", (time.time() + 3600,) * 2)
    reading("open('config.json').read()")
    train()
    assert "./config.json" in RunRecord.read(RECORD).files


def test_temporary_folders_and_caches_hold_no_inputs(tmp_path_factory, monkeypatch):
    kernels = [tmp_path_factory.mktemp("elsewhere") / "kernel.py", Path("compiled/kernel.py").absolute()]
    for file in kernels:
        file.parent.mkdir(exist_ok=True)
        file.touch()
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", "compiled")
    monkeypatch.setattr(project, "_scratch_folders", project._scratch_folders.__wrapped__)
    reading(f"[open(name).read() for name in {list(map(str, kernels))}]")
    train()
    assert RunRecord.read(RECORD).files.keys() == {"mine.py", "toolbox.py", *hashes.OUR_CODE}


OPTIONAL = "os.path.exists('config.json') and open('config.json').read()"


def test_seeds_that_read_different_sets_of_files_are_pooled_only_if_that_is_accepted():
    reading(OPTIONAL)
    train_benchmark("mine.py", "out", "micro", seeds=0)
    Path("config.json").write_text("1")
    for seeds in ([0, 1], [2]):
        with pytest.raises(ValueError, match=r"did not read \./config\.json on micro, seed 0, but did with another"):
            train_benchmark("mine.py", "out", "micro", seeds=seeds)
    report = train_benchmark("mine.py", "out", "micro", seeds=[0, 1], accept_edits=True)
    assert report.training[0]["seeds"] == trained_seeds() == [0, 1]
    assert RunRecord.read(RECORD).accepted_edits == ["./config.json"]


def test_folders_whose_seeds_read_different_sets_of_files_do_not_merge():
    reading(OPTIONAL)
    train_benchmark("mine.py", "first", "micro", seeds=0)
    Path("config.json").write_text("1")
    train_benchmark("mine.py", "second", "micro", seeds=1)
    with pytest.raises(ValueError, match=r"on micro \(only one read \./config\.json\)"):
        BenchmarkReport.read("first", "second")


@pytest.mark.parametrize("block_bytes", [1, 2, 3, 1000])
def test_line_ends_do_not_change_the_hash_of_a_text(block_bytes, monkeypatch):
    def hash_of(content):
        Path("file").write_bytes(content)
        return hashes.file_hash(Path("file"))

    monkeypatch.setattr(hashes, "BLOCK_BYTES", block_bytes)
    assert hash_of(b"a\r\nbc\r\n\r\n") == hash_of(b"a\nbc\n\n") == hashlib.sha256(b"a\nbc\n\n").hexdigest()[:12]
    assert hash_of(b"\0\r\n") != hash_of(b"\0\n")
