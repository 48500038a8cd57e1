"""`scpf train`, as it is used from a shell."""

import json
import subprocess
import sys
import time

from scpf_baselines.learned.run_files import learning_curve, read_run
from scpf_cli.main import main


def run_python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)


def test_json_is_all_that_goes_to_standard_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "tiny", "--steps", "256", "--games", "2", "--agent", "slice_1", "--json"]) == 0
    printed = capsys.readouterr()
    result = json.loads(printed.out)
    assert (result["steps"], result["agents"]) == (256, ["slice_1"])
    assert read_run(result["folder"])["opponents"] == "nash"
    assert "100%" in printed.err


def test_a_mistake_is_one_line(run, capsys):
    assert main(["train", "tiny", "--out", str(run)]) == 1
    assert capsys.readouterr().err.count("\n") == 1


def test_a_run_shuts_out_a_second_process_and_resumes_after_a_kill(tmp_path, capsys):
    command = ["train", "tiny", "--out", str(tmp_path), "--games", "2"]
    process = subprocess.Popen([sys.executable, "-m", "scpf_cli", *command, "--steps", "6400"])
    try:
        # Wait until it has saved some progress.
        while not (tmp_path / "checkpoint.safetensors").exists() or not read_run(tmp_path)["steps"]:
            assert process.poll() is None
            time.sleep(0.02)
        for flag in ("--resume", "--overwrite"):
            assert main([*command, flag]) == 1
            assert "another process" in capsys.readouterr().err
    finally:
        process.kill()
        process.wait()

    steps = read_run(tmp_path)["steps"] + 192
    assert main([*command, "--resume", "--steps", str(steps)]) == 0
    assert read_run(tmp_path)["resumed_at"][0] > 0
    curve = learning_curve(tmp_path)["steps"][::2].tolist()
    assert curve == sorted(set(curve))
    assert curve[-1] == steps


def test_without_the_extra_training_says_what_to_install_and_runs_still_play(run):
    code = """
import sys
sys.modules["stable_baselines3"] = None
import scpf_baselines
from scpf_cli.main import main
assert main(["train", "tiny"]) == 1
scpf_baselines.make_policy(sys.argv[1], "tiny")
assert "torch" not in sys.modules
"""
    done = run_python(code, run)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("\n") == 1
    assert "pip install 'scpf-env[train]'" in done.stderr
