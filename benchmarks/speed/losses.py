"""The rule that tells a real loss of speed from noise."""

import numpy as np
import scipy.stats

# A few processes can agree closely by chance, and compiled code gains or loses a little just by moving in memory.
LEAST_TOLERANCE = 0.03


def compare_times(before: np.ndarray, after: np.ndarray, false_alarms: float) -> tuple[float, float]:
    """Return the speed of `after` over that of `before`, and the largest loss that noise could explain.

    Each array holds the seconds of the same work, as (turns, processes). This is Student's one-sided test of two
    samples, on the logarithms of the times, and each process is one observation. `false_alarms` is the chance that
    versions of equal speed show a loss above the tolerance.
    """
    processes = before.shape[1]
    logs = np.log(np.hstack([before, after]))

    # Take out what all processes share in a turn, such as a slow spell of the machine. Then summarise each process,
    # leaving out the turns in which it alone was disturbed.
    logs -= logs.mean(axis=1, keepdims=True)
    typical = scipy.stats.trim_mean(logs, 0.2, axis=0)
    old, new = np.split(typical, 2)

    standard_error = np.sqrt((old.var(ddof=1) + new.var(ddof=1)) / processes)
    margin = scipy.stats.t.isf(false_alarms, 2 * processes - 2) * standard_error
    speed = np.exp(old.mean() - new.mean())
    return float(speed), float(max(1 - np.exp(-margin), LEAST_TOLERANCE))
