"""Every public name has a docstring, and what users call has an example there that prints what it says."""

import doctest
import importlib
import inspect

import pytest

PACKAGES = ("scpf_env", "scpf_baselines", "scpf_baselines.theory", "scpf_agents")
PUBLIC = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
# Users get these from a function, whose example shows them.
RESULTS = {
    *("Family", "LoadModel", "StepResult"),
    *("BenchmarkReport", "BidEvaluation", "Comparison", "CrossPlay", "Equilibrium", "Evaluation", "FeedbackCeiling"),
    *("AllocationEvaluation", "Analysis", "Dimensioning", "Plan", "SaturatedGain", "SimulatedGains", "TrainingStatus"),
}


@pytest.mark.parametrize("path", PUBLIC)
def test_the_examples_of_a_public_name_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    package, _, name = path.rpartition(".")
    value = getattr(importlib.import_module(package), name)
    assert value.__doc__
    assert name in RESULTS or ">>> " in value.__doc__, "add a section Examples: to its docstring"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for test in doctest.DocTestFinder().find(value, path, inspect.getmodule(value), globs={}):
        assert runner.run(test).failed == 0
