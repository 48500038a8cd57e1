"""How a job's process starts and ends. These start real processes, with jobs that take no time."""

import functools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pytest

from scpf_baselines.benchmark import run_jobs
from scpf_baselines.benchmark.jobs import fresh_process
from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.jobs.permits import Permit
from scpf_baselines.benchmark.running import locks

# It starts a child that keeps the job's standard error open, says so, and then waits.
PARENT = """
import subprocess, sys, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from scpf_baselines.benchmark import run_jobs

def job():
    subprocess.Popen(["sh", "-c", "trap '' INT; echo started; sleep 120"])
    try:
        time.sleep(120)
    except KeyboardInterrupt:
        print("saved", flush=True)

# This executor, like a cluster's, cannot end a job that has begun.
run_jobs({"a": job}, 1, "Testing", executor=ThreadPoolExecutor(1), isolated=["a"], shared_folder=Path.cwd())
"""


@pytest.fixture(autouse=True)
def empty_folder(scpf):
    pass


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_job_and_its_children_end_with_the_command(number):
    Path("parent.py").write_text(PARENT)
    heed_interrupts = functools.partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    command = [sys.executable, "parent.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_interrupts) as parent:
        assert "started" in parent.stderr.readline()
        parent.send_signal(number)
        _, rest = parent.communicate(timeout=60)  # the pipe closes only when all three have gone
    assert ("saved" in rest) == (number == signal.SIGINT)


def test_a_job_imports_what_the_caller_imports_and_a_thread_does_not_keep_it(real_processes, monkeypatch, caplog):
    Path("random.py").write_text("raise SystemExit('this file has hidden the standard library')")
    sys.path.append("")  # after the standard library, as in a notebook
    monkeypatch.setattr(fresh_process, "EXIT_SECONDS", 0.1)

    def job():
        threading.Thread(target=time.sleep, args=(120,)).start()
        return sys.path

    assert ProcessJob("a", job)().result() == [os.path.abspath(folder) for folder in sys.path]
    assert "a is done, but left a thread or a process running" in caplog.text


def test_a_worker_with_another_python_keeps_its_libraries_between_the_users_folders(monkeypatch):
    monkeypatch.setattr(sys, "path", ["/first", "/caller/site-packages", "/last"])
    job = ProcessJob("a", int)
    monkeypatch.setattr(sys, "path", ["/scripts", "/worker/site-packages"])
    monkeypatch.setattr(sys, "prefix", "/worker")
    assert job._import_path_here() == ["/first", "/worker/site-packages", "/last"]


def test_no_two_jobs_look_alike_to_an_executors_cache():
    assert pickle.dumps(ProcessJob("a", int)) != pickle.dumps(ProcessJob("a", int))


def test_after_a_failure_no_job_starts():
    jobs = {"fails": lambda: 1 / 0, "later": Path("started").touch}
    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        run_jobs(jobs, 1, "Testing", executor=executor, isolated=jobs, shared_folder=Path.cwd())
    assert os.listdir() == []


def test_a_worker_that_does_not_see_the_shared_folder_says_so():
    with pytest.raises(RuntimeError, match="its worker does not see /nowhere"):
        ProcessJob("a", int, permit=Permit(Path("/nowhere/permit")))().result()


def test_a_wait_for_a_marker_that_was_left_behind_says_what_to_delete(monkeypatch):
    lock = filelock.SoftFileLock("left.lock")
    Path("left.lock").write_text("1\nanother-host\n")
    messages = []

    def follow_the_advice(text, *parts):
        messages.append(text % parts)
        Path(parts[-1]).unlink()

    monkeypatch.setattr(locks, "SILENT_SECONDS", 0)
    monkeypatch.setattr(locks.log, "warning", follow_the_advice)
    with locks.holding(lock, "It is busy"):
        assert messages == ["It is busy; waiting for that. If no such process is running, delete left.lock."]
