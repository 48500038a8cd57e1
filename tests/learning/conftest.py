import shutil

import pytest

import scpf_agents


@pytest.fixture(scope="session")
def quick():
    """Settings for a run of ten rollouts, which tests the machinery and learns little."""
    return {"games": 4, "rollout_steps": 8, "steps": 320}


@pytest.fixture(scope="session")
def _first_run(tmp_path_factory, quick):
    return scpf_agents.train("tiny", tmp_path_factory.mktemp("learning") / "run", **quick).folder


@pytest.fixture
def run(_first_run, tmp_path):
    """A finished run on tiny, which has been moved from where it was trained."""
    return shutil.copytree(_first_run, tmp_path / "moved run")


@pytest.fixture(scope="session")
def contents():
    return lambda folder: {
        path.relative_to(folder): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.name != ".lock"
    }
