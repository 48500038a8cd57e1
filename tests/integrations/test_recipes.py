"""The manual's recipes do what they say."""

import runpy
import subprocess
import sys

import numpy as np
import pytest

import scpf_env
from tools.manual import DOCS, ROOT, blocks

PAGE = DOCS / "recipes.md"
JAX_EXAMPLE = ROOT / "examples/jax_scan.py"


def run_block(containing):
    (block,) = [text for text in blocks(PAGE, "python") if containing in text]
    names = {}
    exec("import numpy as np, scpf_baselines\n" + block, names)
    return names


def test_the_pool_gives_each_episode_one_of_its_opponents_and_follows_the_seed():
    names = run_block("class OpponentPool")
    env, pool = names["env"], names["pool"]

    def drawn(seed):
        env.reset(seed=seed)
        indices = []
        for _ in range(20):
            env.reset()
            indices.append(pool.index(env.unwrapped.opponents))
        return indices

    assert set(drawn(0)) == {0, 1, 2}
    assert drawn(0) == drawn(0) != drawn(1)


def test_the_sweep_plots_loads_that_agree_with_the_load_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_block("errorbar")
    lightest = names["results"]["nash"][0]
    offered = scpf_env.load_model("tiny").carried_load(np.ones((2, 4)))
    admitted = names["factors"][0] * offered * (1 - lightest.blocking)
    assert (np.abs(lightest.carried_load - admitted) < 3 * lightest.carried_load_ci).all()
    assert (tmp_path / "load-sweep.png").is_file()


def test_the_page_shows_the_code_of_the_jax_example():
    (shown,) = blocks(PAGE, "py")
    assert " ".join(shown.split()) in " ".join(JAX_EXAMPLE.read_text(encoding="utf-8").split())


@pytest.mark.integration
def test_a_rollout_in_jax_equals_that_in_numpy():
    """It has a process of its own, since JAX starts threads, and other tests fork."""
    code = "from tests.integrations.test_recipes import compare_rollouts; compare_rollouts()"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, encoding="utf-8", timeout=600)
    assert done.returncode == 0, done.stderr[-3000:]


def compare_rollouts():
    example = runpy.run_path(str(JAX_EXAMPLE))
    simulator = scpf_env.Simulator("tiny", 4)
    parameters = np.array([0.5, 0.25], np.float32)
    _, from_jax = example["make_rollout"](simulator, 30)(parameters, simulator.reset(seed=0).observations)
    from_jax = np.asarray(from_jax)  # waits for the last step
    _, from_numpy = example["numpy_rollout"](simulator, parameters, simulator.reset(seed=0).observations, 30)
    np.testing.assert_allclose(from_jax, from_numpy, atol=1e-5)
