"""In the suite each slice has an object of its own, and an honest policy plays as it would without that."""

import functools
import threading

import numpy as np
import pytest

from scpf_baselines import evaluate, make_policy, run_benchmark
from scpf_baselines.benchmark import TASKS
from scpf_baselines.benchmark.suite.per_slice import one_per_slice
from scpf_baselines.policies import PolicySpec, parse_policy
from scpf_env import ObservationLayout, load_scenario

TINY = load_scenario("tiny")
PLAN = {"runs": 3, "steps": 20, "burn_in": 0, "nash_conv": False}
LOCK, usual = threading.Lock(), None


def act(rows, memory):
    """Admission falls where a row has more users than it remembers, so another row's memory changes it."""
    return 0.5 - 0.4 * np.tanh(rows[:, :4] - memory)


class Remembers:
    def __init__(self, scenario=None):
        self.memory = 0

    def __call__(self, rows):
        self.memory = 0.8 * self.memory + 0.2 * rows[:, :4]
        return act(rows, self.memory)

    def step(self, rows):
        return self(rows)


class Locked(Remembers):
    def __init__(self):
        super().__init__()
        self.lock, self.later = threading.Lock(), lambda rows: Remembers.__call__(self, rows)

    def __deepcopy__(self, memo):
        raise TypeError("no copies")

    def __call__(self, rows):
        with self.lock:
            return self.later(rows)


def with_nonlocal():
    memory = None

    def reset(seeds):
        nonlocal memory
        memory = 0

    def policy(rows):
        nonlocal memory
        memory = 0.8 * memory + 0.2 * rows[:, :4]
        return act(rows, memory)

    policy.reset = reset
    return policy


def with_recursion():
    own = Remembers()

    def policy(rows, depth=1):
        return policy(rows, depth - 1) if depth else own(rows)

    return policy


def with_history():
    history = [0]

    def remember(memory):
        history.append(memory)

    def policy(rows):
        remember(memory := 0.8 * history[-1] + 0.2 * rows[:, :4])
        return act(rows, memory)

    return policy


def with_global(rows):
    global usual
    with LOCK:
        usual = 0.8 * (0 if usual is None else usual) + 0.2 * rows[:, :4]
    return act(rows, usual)


def with_generator():
    def steps():
        policy, action = Remembers(), None
        while True:
            action = policy((yield action))

    next(running := steps())
    return lambda rows: running.send(rows)


HONEST = {
    "class": lambda: PolicySpec("class", Remembers),
    "instance": Remembers,
    "method": lambda: Remembers().step,
    "partial": lambda: functools.partial(Remembers.step, Remembers()),
    "lambda": lambda: lambda rows, own=Remembers(): own(rows),  # noqa: B008
    "lock": Locked,
    "nonlocal": with_nonlocal,
    "recursive": with_recursion,
    "history": with_history,
    "global": lambda: with_global,
    "by slice": lambda: dict.fromkeys(TINY.agents, Remembers()),
    "generator": with_generator,
}


@pytest.mark.parametrize("kind", HONEST)
def test_a_policy_with_a_memory_for_each_row_keeps_its_score(kind):
    spec = parse_policy(HONEST[kind]())
    found = one_per_slice(lambda: spec, TINY, TINY.agents, makes_new=False)
    assert found.is_shared == (kind == "generator") and usual is None
    expected = evaluate(TINY, Remembers(), **PLAN).carried_load
    np.testing.assert_array_equal(evaluate(TINY, found.spec, **PLAN).carried_load, expected)


@pytest.mark.parametrize("name", ["adaptive", "generalist", "random", "threshold"])
def test_our_own_policies_act_alike_on_all_rows_or_on_each_slices(name):
    policy = make_policy(name, TINY)
    apart = one_per_slice(lambda: parse_policy(policy), TINY, TINY.agents, makes_new=False)
    assert not apart.is_shared
    np.testing.assert_array_equal(*(evaluate(TINY, each, **PLAN).carried_load for each in (apart.spec, policy)))


def test_the_suite_shows_an_object_one_slices_rows_and_evaluate_shows_it_all(monkeypatch):
    monkeypatch.setattr("scpf_baselines.benchmark.suite.tasks._TASKS", [TASKS["low-latency"]._replace(runs=4, steps=5)])
    layout, calls, owner = ObservationLayout("low-latency"), [], set()

    class Log:  # the copies of a function share a class, and nothing else of its closure
        add = calls.append

    def spy(rows):
        owner.update(layout.slice_index(rows).tolist())
        Log.add(frozenset(owner))
        return np.full((len(rows), 57), 0.1)

    run_benchmark(spy, "low-latency")
    assert set(calls) == {frozenset([v]) for v in range(3)}
    evaluate("low-latency", spy, **PLAN)
    assert calls[-1] == {0, 1, 2}
