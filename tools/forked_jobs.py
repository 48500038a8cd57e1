"""A stand-in for starting a job's process, for tests and the quick run of the manual: a fork of this one.

A fork starts at once, and keeps any budgets that were cut here. But it has this process's modules, so the tests of what
processes share start real ones.
"""

import os
import sys

from scpf_baselines.benchmark.jobs.fresh_process import ProcessJob
from scpf_baselines.benchmark.jobs.inside_process import serve


def run_forked(job: ProcessJob, folder: str) -> int:
    """Takes the place of `ProcessJob.run_process`."""
    parent = os.getpid()
    child = os.fork()
    if child == 0:
        try:
            os.setsid()
            os.dup2(2, 1)
            # Forks follow each other within a second, and Python's cache would miss an edit in between.
            sys.dont_write_bytecode = True
            serve(folder, parent)
        finally:
            os._exit(0)
    _, status = os.waitpid(child, 0)
    return os.waitstatus_to_exitcode(status)
