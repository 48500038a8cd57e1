"""The project as users get it: from a wheel or a git URL, in a fresh venv outside the checkout."""

import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import scpf_env
from tests.benchmark.test_published import check_trial, recipe

ROOT = Path(__file__).parents[2]
QUICK = ("--runs", "4", "--steps", "50", "--json")


def run(*command, check=True, **settings):
    done = subprocess.run(command, capture_output=True, text=True, timeout=3600, **settings)
    assert not (check and done.returncode), done.stdout[-3000:] + done.stderr[-3000:]
    return done


class Venv:
    """A new venv, whose commands run in an empty folder with an empty cache."""

    def __init__(self, python, folder):
        self.folder = folder
        run(python, "-m", "venv", folder / "venv")

    def run(self, program, *arguments, check=True):
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        environment["SCPF_CACHE_DIR"] = str(self.folder / "cache")
        path = self.folder / "venv" / ("Scripts" if os.name == "nt" else "bin") / program
        return run(path, *arguments, check=check, cwd=self.folder, env=environment)

    def install(self, *requirements):
        self.run("python", "-m", "pip", "install", "--quiet", "--no-compile", *requirements)

    def compare(self, *arguments):
        """The policies that `scpf compare` scored, all of which must have carried some users."""
        rows = json.loads(self.run("scpf", "compare", *arguments, *QUICK).stdout)["rows"]
        assert all(row["carried_load"] > 0 for row in rows)
        return {row["policy"] for row in rows}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture
def scratch(tmp_path):
    """A venv takes up to a few gigabytes, so it is not left among pytest's recent folders."""
    yield tmp_path
    shutil.rmtree(tmp_path / "venv", ignore_errors=True)


def find_python(version):
    """An interpreter of this version, from pyenv or the PATH."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    for python in (*pyenv.glob(f"versions/{version}.*/bin/python"), shutil.which(f"python{version}")):
        if python and run(python, "-c", "import ensurepip", check=False).returncode == 0:
            return python
    pytest.skip(f"there is no Python {version}")


def test_the_citation_is_of_this_version():
    assert f"\nversion: {scpf_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.integration
def test_the_wheel_holds_five_typed_packages_with_their_data_and_the_licence(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    packages = ("scpf_env", "scpf_baselines", "scpf_agents", "scpf_learners", "scpf_cli")
    information = f"scpf_env-{scpf_env.__version__}.dist-info"
    assert {name.split("/")[0] for name in names} == {*packages, information}
    assert {f"{information}/licenses/LICENSE", *(f"{package}/py.typed" for package in packages)} <= names
    for root, pattern in (
        (ROOT, "scpf_env/scenario/builtin/*.toml"),
        (ROOT, "scpf_env/scenario/builtin/families/*.toml"),
        (ROOT / "baselines", "*/learned/pretrained/*/*.*"),
        (ROOT / "baselines", "*/learned/generalist/*.*"),
        (ROOT / "baselines", "*/benchmark/**/*.json*"),
    ):
        assert {path.relative_to(root).as_posix() for path in root.glob(pattern)} <= names


@pytest.mark.integration
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_core_compares_without_torch_and_the_extra_trains(source, request, scratch):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    url = request.getfixturevalue("wheel").as_uri() if source == "wheel" else f"git+{ROOT.as_uri()}"
    venv = Venv(sys.executable, scratch)
    venv.install(url)
    assert "No module named 'torch'" in venv.run("python", "-c", "import torch", check=False).stderr
    assert {"nash", "admit-all"} <= venv.compare("tiny")
    assert "nash" in venv.run("scpf", "benchmark", "--published").stdout
    refused = venv.run("scpf", "train", "tiny", check=False)
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 1 and "pip install" in line and "[train]" in line

    # The release of torch that runs these tests, so that pip need not fetch another.
    venv.install(f"torch=={importlib.metadata.version('torch').partition('+')[0]}")
    # After a name, the pip that comes with Python 3.11 takes a git URL only if it has a host.
    venv.install(f"scpf-env[train] @ {url.replace('git+file:///', 'git+file://localhost/')}")
    venv.run("scpf", "train", "tiny", "--steps", "4000", "--out", "run")
    assert venv.compare("tiny", "--policy", "run") == {"nash", "run"}
    scoring = f"from scpf_cli.main import main; assert not main(['compare', 'tiny', '--policy', 'run', *{QUICK}])"
    venv.run("python", "-c", f"{scoring}; import sys; assert 'torch' not in sys.modules")

    if source == "wheel":
        file, trial = recipe()
        (scratch / "mine.py").write_text(file)
        venv.run("scpf", *trial)
        check_trial(json.loads(venv.run("scpf", "benchmark", "--merge", "trial", "--json").stdout))


@pytest.mark.integration
@pytest.mark.parametrize("version", ["3.12", "3.13"])
def test_the_core_runs_on_newer_pythons(version, wheel, scratch):
    venv = Venv(find_python(version), scratch)
    venv.install(wheel)
    assert venv.compare("tiny", "--policy", "random") == {"nash", "random"}
    venv.run("scpf", "render", "paper-game", "--steps", "2", "--out", "episode.gif")
    assert (scratch / "episode.gif").read_bytes().startswith(b"GIF89a")
