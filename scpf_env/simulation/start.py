"""How episodes start. `engines` holds one for each environment, or a single one for all."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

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
    steps = [(engine.scenario.period_duration or ticks) * len(engine.models) // ticks for engine in engines]
    times = (random % np.array(steps, np.uint64)).astype(np.int64) * ticks
    asked: Any = time if isinstance(time, list | tuple) or np.ndim(time) else [time] * len(times)  # type: ignore[arg-type]
    if len(asked) != len(times):
        raise ValueError(f"time must be one number, or one per environment ({len(times)}), not {len(asked)}")
    for env, own in enumerate(asked):
        if own is not None:
            if check_int(own, "time", 0) % ticks or own >= 2**53:
                raise ValueError(f"time must be a multiple of ticks_per_step ({ticks}) below 2**53, not {own}")
            times[env] = own
    return times


def starting_admissions(engines: Sequence[Engine], admission: Admission, envs: int) -> list[FloatArray]:
    """Admissions of shape (periods, V, B): one for each environment, or a single one for all."""
    if admission is None:
        return [engine.default_admission for engine in engines]
    if callable(admission):
        return [per_period(e.scenario, admission(e.scenario, e.default_admission.copy())) for e in engines]
    if not isinstance(admission, np.ndarray | list | tuple) or np.asarray(admission, object).ndim != 4:
        return [per_period(engine.scenario, admission) for engine in engines]
    if len(admission) != envs:
        raise ValueError(f"admission must be one for all, or one per environment ({envs}), not {len(admission)}")
    return [per_period(engines[env % len(engines)].scenario, own) for env, own in enumerate(admission)]


def start_episodes(
    engine: Engine, game: Parameters, state: State, tally: Tally, admission: FloatArray, envs: range
) -> Array:
    """Fill some environments, whose keys and clocks are set, with the steady state of an admission, (periods, V, B).

    Returns what that admission is in each of them now, (len(envs), V, B).
    """
    own = slice(envs.start, envs.stop)
    period, accounts = state.episodes["time"][own] // game.period_duration % game.num_periods, state.accounts[own]
    for index in set(period.tolist()):
        model, now = engine.models[index], period == index
        accounts["recent_load"][now] = model.carried_load(admission[index])
        accounts["recent_btd_sum"][now] = model.sector_btd_sum(admission[index]).sum(axis=1)
    state.recent_arrivals[own] = engine.arrival_rates[period] * engine.scenario.ticks_per_step
    engine.populate(game, state, tally, admission, envs)
    return admission[period]
