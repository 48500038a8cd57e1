import importlib.util
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

from scpf_env.support.cache import cached, digest

TABLE = np.arange(100_000.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCPF_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def fetch(key="key"):
    """The table, and whether it had to be built."""
    builds = []
    (table,) = cached("test", key, lambda: builds.append(1) or (TABLE,))
    np.testing.assert_array_equal(table, TABLE)
    return bool(builds)


def test_a_table_is_built_once_for_each_content():
    assert [fetch(digest(TABLE, 1)), fetch(digest(TABLE.copy(), 1)), fetch(digest(TABLE + 1, 1))] == [True, False, True]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:999], lambda data: data[:5000] + b"x" + data[5001:]]
)
def test_a_damaged_table_is_built_again(folder, damage):
    fetch()
    (path,) = folder.rglob("*.npz")
    path.write_bytes(damage(path.read_bytes()))
    assert [fetch(), fetch()] == [True, False]


def test_processes_can_fill_one_cache_together(folder):
    with ProcessPoolExecutor(4) as pool:
        assert sum(pool.map(fetch, [str(n // 8) for n in range(80)])) >= 10
    assert len([path for path in folder.rglob("*") if path.is_file()]) == 10


def double_with_a_new_kernel(tmp_path):
    """Compile or load a kernel as a new process would. Returns whether it came from the cache."""
    source = tmp_path / "doubling.py"
    if not source.exists():
        source.write_text("from scpf_env.kernels.jit import kernel\n@kernel\ndef double(a):\n    a[0] *= 2\n")
    spec = importlib.util.spec_from_file_location("scpf_env", source)
    module, array = importlib.util.module_from_spec(spec), np.ones(1)
    spec.loader.exec_module(module)
    module.double(array)
    assert array[0] == 2
    return bool(module.double.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_kernel_is_compiled_again(folder, tmp_path, suffix):
    double_with_a_new_kernel(tmp_path)
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [double_with_a_new_kernel(tmp_path) for _ in range(2)] == [False, True]


def test_a_cache_that_cannot_be_written_is_skipped(folder, tmp_path):
    folder.write_text("a file is in the way")
    assert [fetch(), fetch(), double_with_a_new_kernel(tmp_path)] == [True, True, False]


def test_the_tables_unused_for_longest_are_evicted(folder, monkeypatch):
    monkeypatch.setattr("scpf_env.support.cache.MAX_BYTES", 3.5 * TABLE.nbytes)
    for age, key in enumerate("abc"):
        fetch(key)
        os.utime(folder / "tables" / f"test-{key}.npz", (age, age))
    (folder / "tables" / "notes.txt").write_text("not ours")
    assert [fetch(key) for key in "adacdb"] == [False, True, False, False, False, True]
    assert len(list(folder.rglob("*.npz"))) == 3
    assert (folder / "tables" / "notes.txt").exists()
