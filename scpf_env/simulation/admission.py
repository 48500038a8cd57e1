"""Admissions as users give them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import FloatArray, check_finite


def per_period(scenario: Scenario, admission: ArrayLike) -> FloatArray:
    """Check an admission of shape (V, B) or (periods, V, B), and return it in the second."""
    shape = (scenario.num_periods, scenario.num_slices, scenario.num_sectors)
    if isinstance(admission, np.ndarray | list | tuple) and np.asarray(admission, object).ndim == 3:
        return check_finite(admission, shape, "admission")
    return np.repeat(check_finite(admission, shape[1:], "admission")[None], shape[0], axis=0)
