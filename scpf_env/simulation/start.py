"""How episodes start. There is one of `engines` for each of the E environments, or a single one for all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels.game import Parameters, State, Tally
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.engine import Engine
from scpf_env.support.arrays import Array, FloatArray, check_int

Admission: TypeAlias = ArrayLike | Callable[[Scenario, FloatArray], ArrayLike] | None
Time: TypeAlias = int | Sequence[int | None] | None


def starting_times(engines: Sequence[Engine], time: Time, random: Array) -> Array:
    """(E,): the times of day that were asked for, and elsewhere the step of the day that `random` bits choose."""
    ticks = engines[0].scenario.ticks_per_step
    steps_per_day = np.array([_steps_per_day(engine.scenario) for engine in engines], np.uint64)
    times = (random % steps_per_day).astype(np.int64) * ticks

    for env, asked in enumerate(_one_time_each(time, len(times))):
        if asked is None:
            continue
        seconds = check_int(asked, "time", 0)
        if seconds % ticks or seconds >= 2**53:
            raise ValueError(f"time must be a multiple of ticks_per_step ({ticks}) below 2**53, not {asked}")
        times[env] = seconds
    return times


def _steps_per_day(scenario: Scenario) -> int:
    """1 for a scenario without periods, whose episodes all start at time 0."""
    if scenario.period_duration is None:
        return 1
    return scenario.period_duration * scenario.num_periods // scenario.ticks_per_step


def _one_time_each(time: Time, envs: int) -> list[object]:
    """The argument `time` as a list with an entry for each environment. The entries are not yet checked."""
    if not (isinstance(time, list | tuple) or np.asarray(time).ndim):
        return [time] * envs
    times = list(cast(Sequence[object], time))
    if len(times) != envs:
        raise ValueError(f"time must be one number, or one per environment ({envs}), not {len(times)}")
    return times


def starting_admissions(engines: Sequence[Engine], admission: Admission, envs: int) -> list[FloatArray]:
    """Admissions of shape (periods, V, B): one for each environment, or a single one for all."""
    if admission is None:
        return [engine.default_admission for engine in engines]

    # A function chooses from the scenario and its default, of which it gets a copy to change.
    if callable(admission):
        admissions = []
        for engine in engines:
            chosen = admission(engine.scenario, engine.default_admission.copy())
            admissions.append(per_period(engine.scenario, chosen))
        return admissions

    # Only an array of four dimensions has an entry for each environment.
    if not isinstance(admission, np.ndarray | list | tuple) or np.asarray(admission, object).ndim != 4:
        return [per_period(engine.scenario, admission) for engine in engines]
    if len(admission) != envs:
        raise ValueError(f"admission must be one for all, or one per environment ({envs}), not {len(admission)}")
    scenarios = [engines[env % len(engines)].scenario for env in range(envs)]
    return [per_period(scenario, entry) for scenario, entry in zip(scenarios, admission, strict=True)]


def start_episodes(
    engine: Engine, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range
) -> Array:
    """Fill some environments, whose keys and clocks are set, with the steady state of an admission, (periods, V, B).

    Returns what that admission is in each of them now, (len(envs), V, B).
    """
    rows = slice(envs.start, envs.stop)
    periods = state.episodes["time"][rows] // game.period_duration % game.num_periods

    # The running means of the observations start at their expectations in each environment's period.
    accounts = state.accounts[rows]
    for period in set(periods.tolist()):
        in_period = periods == period
        accounts["recent_load"][in_period] = engine.models[period].carried_load(admission[period])
        accounts["recent_measure"][in_period] = engine.mean_measures(period, admission[period])
    state.recent_arrivals[rows] = engine.arrival_rates[periods] * engine.scenario.ticks_per_step

    engine.populate(game, state, tally, admission, envs)
    return admission[periods]
