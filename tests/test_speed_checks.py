"""The rules by which `make bench` passes or fails. The times here are made up, so nothing depends on the machine."""

import numpy as np
import pytest

from benchmarks import releases
from benchmarks.rows import Row
from benchmarks.speed.losses import LEAST_TOLERANCE, compare_times

TURNS, PROCESSES = 15, 4


def alarms(speed, process_noise, false_alarms, runs):
    """Return the part of the runs that report a loss, if the new version has this speed."""
    rng = np.random.default_rng(0)
    count = 0
    for _ in range(runs):
        machine = rng.normal(0, 0.3, (TURNS, 1))
        processes = rng.normal(0, process_noise, 2 * PROCESSES)
        turns = rng.normal(0, 0.02, (TURNS, 2 * PROCESSES))
        before, after = np.hsplit(np.exp(machine + processes + turns), 2)
        measured, tolerance = compare_times(before, after / speed, false_alarms)
        count += measured < 1 - tolerance
    return count / runs


def test_equal_versions_raise_alarms_at_the_stated_rate():
    rate, runs = 0.1, 600
    standard_error = np.sqrt(rate * (1 - rate) / runs)
    assert alarms(1, 0.1, rate, runs) == pytest.approx(rate, abs=3 * standard_error)


def test_a_loss_of_a_tenth_is_caught_while_the_machine_drifts_and_a_gain_is_not():
    assert alarms(0.9, 0.01, 0.001, runs=50) == 1
    assert alarms(1.1, 0.01, 0.001, runs=50) == 0


def test_times_without_noise_give_the_exact_speed_and_the_least_tolerance():
    before = np.ones((TURNS, PROCESSES))
    assert compare_times(before, 1.25 * before, 0.01) == pytest.approx((0.8, LEAST_TOLERANCE))


def test_a_figure_that_depends_on_the_machine_is_shown_but_does_not_fail():
    reported = Row("ratio", 0.23, at_least=0.25, only_reported=True)
    assert reported.missed and not reported.failed and ">= 0.25" in str(reported)
    assert Row("ratio", 0.23, at_least=0.25).failed
    assert Row("ratio", np.nan, at_most=1).failed
    assert Row("errors", 1, at_most=0).failed


def test_a_copy_without_history_is_told_how_to_get_it(tmp_path, monkeypatch):
    monkeypatch.setattr(releases, "ROOT", tmp_path)
    with pytest.raises(releases.MissingReleaseError, match="git fetch --unshallow"), releases.checked_out("0" * 7):
        pass
