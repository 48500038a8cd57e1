"""Help, and the ways in which the command ends."""

import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from scpf_cli.main import build_app

COMMANDS = typer.main.get_command(build_app()).commands
QUICK = ("--runs", "2", "--steps", "2", "--burn-in", "0")


def test_the_help_describes_each_command_in_full(scpf):
    status, out, _ = scpf("-h")
    assert status == 0
    for name, command in COMMANDS.items():
        assert " ".join([name, *command.help.partition("\n\n")[0].split()]) in " ".join(out.split())
        assert scpf(name, "-h") == scpf(name, "--help")


def test_a_warning_about_data_is_one_line(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y,EARFCN\n0,0,300\n200,0,6300\n")
    words = ("init", "copy.toml", "--from", "campus", "--set", 'network={kind = "cellular", sites = "sites.csv"}')
    done = subprocess.run([sys.executable, "-m", "scpf_cli", *words], cwd=tmp_path, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 0 and line.startswith("scpf: warning: ") and "EARFCN" in line


@pytest.mark.parametrize("module", ["typer", "numpy", "scpf_baselines"])
def test_ctrl_c_during_an_import_ends_quietly(module):
    code = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Interrupt:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Interrupt())
import scpf_cli.__main__
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_ctrl_c_that_a_library_turns_into_another_error_ends_quietly(scpf):
    Path("rules.py").write_text("try:\n    raise KeyboardInterrupt\nfinally:\n    raise ImportError('not loaded')\n")
    assert scpf("compare", "tiny", "--policy", "rules.py:f") == (130, "", "")


@pytest.mark.parametrize("command", [("compare", *QUICK), ("render", "--steps", "1")], ids=lambda words: words[0])
@pytest.mark.parametrize(
    ("code", "line"),
    [
        ("def f(observations):\n    return observations.reshape(7, 11, 13)\n", 2),
        ("import numpy\ndef f(observations):\n    return numpy.stack([])\n", 3),
        ("class f:\n    def __init__(self, scenario):\n        open('weights.npy')\n", 3),
        ("import a_missing_library\n", 1),
    ],
)
def test_an_error_in_the_users_policy_keeps_its_traceback(scpf, command, code, line):
    Path("rules.py").write_text(code)
    status, _, errors = scpf(*command, "tiny", "--policy", "rules.py:f")
    assert status == 1
    assert "Traceback" in errors
    assert f'rules.py", line {line}' in errors


def test_a_policy_from_an_installed_package_keeps_its_traceback_too(scpf, tmp_path):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages" / "lab_rules.py").write_text("def f(observations):\n    int('x')\n")
    sys.path.append(str(tmp_path / "site-packages"))
    assert 'lab_rules.py", line 2' in scpf("compare", "tiny", "--policy", "slice_0=lab_rules:f", *QUICK)[2]


@pytest.mark.parametrize("policy", ["rules.py:f", "rules.py:g", "absent.py:f", "absent:f", "treshold"])
def test_what_we_refuse_is_one_line(scpf, policy):
    Path("rules.py").write_text("def f(observations):\n    return observations\n")
    status, out, errors = scpf("compare", "tiny", "--policy", policy, *QUICK)
    assert (status, out) == (1, "")
    assert errors.splitlines()[-1].startswith("scpf: error:")
    assert "Traceback" not in errors
