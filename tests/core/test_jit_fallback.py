"""The kernels give the same episodes on a Numba that has none of the internals which they use for speed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
WITHOUT_INTERNALS = """
import importlib, json, sys

found = importlib.import_module

def import_module(name, package=None):
    if name.startswith("numba.core") and sys._getframe(1).f_globals["__name__"] == "scpf_env.kernels.jit":
        raise ImportError(name)
    return found(name, package)

importlib.import_module = import_module

import numba, numpy as np
from scpf_env.kernels import jit, queueing
from tests.stored.promises import episode

assert "_nrt" not in queueing.step.targetoptions and not isinstance(queueing.step._cache, jit._ForgivingCache)
assert numba.njit(lambda array: (jit.prefetch(array, 1), array[1])[1])(np.arange(3)) == 1
assert jit.unchecked(abs) is abs
print(json.dumps(episode("tiny")))
"""


@pytest.mark.slow
def test_the_public_api_alone_plays_the_released_episodes(tmp_path):
    settings = os.environ | {"SCPF_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", WITHOUT_INTERNALS], cwd=ROOT, env=settings, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    released = json.loads((ROOT / "tests/stored/promises-v1.json").read_text())["episodes"]["tiny"]
    np.testing.assert_allclose(json.loads(done.stdout), released, rtol=1e-6)
    assert list(tmp_path.rglob("*.nbc"))
