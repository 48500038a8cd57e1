"""Admissions as users give them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.scenario.model import Scenario
from scpf_env.support.arrays import FloatArray, check_finite


def per_period(scenario: Scenario, admission: ArrayLike) -> FloatArray:
    """Check an admission of shape (V, B) or (periods, V, B), and return it in the second."""
    shape = (scenario.num_slices, scenario.num_sectors)
    # As objects, even rows of unequal length make an array, which `check_finite` then refuses by name.
    has_periods = isinstance(admission, np.ndarray | list | tuple) and np.asarray(admission, object).ndim == 3
    if has_periods:
        return check_finite(admission, (scenario.num_periods, *shape), "admission")
    all_day = check_finite(admission, shape, "admission")
    return np.repeat(all_day[None], scenario.num_periods, axis=0)
