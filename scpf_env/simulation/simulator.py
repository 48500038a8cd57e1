"""The batched simulator, of which every environment is a thin view."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels.game import ACCOUNT, EPISODE, TOTALS, Output, State, Tally
from scpf_env.kernels.jit import unchecked
from scpf_env.model.sharing import user_fractions
from scpf_env.scenario.io import ScenarioLike, load_scenario
from scpf_env.simulation.admission import per_period
from scpf_env.simulation.engine import engine_of
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.simulation.results import StepResult, Users
from scpf_env.support.arrays import Array, FloatArray, aligned_zeros, finite, whole
from scpf_env.support.threads import run_split

MAX_BYTES = 8 * 2**30  # of a batch's users and outputs

Seed = int | Sequence[int] | None


class NotResetError(ValueError, RuntimeError):
    """There is no episode to step or to look at."""


class Simulator:
    """E independent copies of a scenario with V slices and B sectors, stepped together.

    Args:
        scenario: a `Scenario`, or anything that `load_scenario` takes.
        num_envs: E.
        seed: environment i gets `seed + i`, or its entry of a list, and then plays the same episodes as it would
            alone. With no seed, every reset draws fresh entropy.
        prices: (V,), the price of `cost` in each slice's reward. The default is d̃/(d̃ − 1).
        threads: how many threads share the batch. Results do not depend on it.

    One seed gives the same arrivals, paths and channels under every policy, so comparisons on it are paired.
    """

    _kernel: Callable[..., None] | None = None

    def __init__(
        self,
        scenario: ScenarioLike = "paper-game",
        num_envs: int = 1,
        seed: Seed = None,
        *,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.num_envs = whole(num_envs, "num_envs")
        self.threads = min(whole(threads, "threads"), self.num_envs)
        self.observation_layout = ObservationLayout(self.scenario)
        self._engine = engine_of(self.scenario)
        self._shape = envs, slices, sectors = (self.num_envs, self.scenario.num_slices, self.scenario.num_sectors)
        self.prices = prices
        capacity, user = int(self._game.slices["capacity"].sum()), self._engine.kernels.USER
        if (needed := envs * (capacity * user.itemsize + slices * (40 * sectors + 200))) > MAX_BYTES:
            raise ValueError(f"num_envs = {envs} needs {needed / 2**30:.3g} GiB, and the limit is 8 GiB; use fewer")
        self._seeds = self._check_seed(seed)
        self._resets = 0
        self._started = False
        self._state = State(
            np.zeros(envs, EPISODE),
            np.zeros((envs, slices), ACCOUNT),
            np.zeros(self._shape),
            aligned_zeros((envs, capacity), user),
        )
        self._tallies = self._new_tallies()

    @property
    def prices(self) -> FloatArray:
        """(V,): the prices in the rewards. Assign new ones at any time, or None for the default."""
        return self._game.slices["price"].copy()

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        checked = None if prices is None else finite(prices, self._shape[1:2], "prices")
        if checked is not None and (checked < 0).any():
            raise ValueError(f"prices must not be negative, but they are {checked.tolist()}")
        self._game = self._engine.game(checked)

    @property
    def load_scale(self) -> FloatArray:
        """(V,): the divisor of the rewards: the load carried under `default_admission`, or 1 if that is less."""
        return self._game.slices["load_scale"].copy()

    @property
    def default_admission(self) -> FloatArray:
        """(periods, V, B): each slice's largest single probability that meets its target."""
        return self._engine.default_admission.copy()

    @property
    def time(self) -> Array:
        """(E,): seconds since the start of the day on which each episode began."""
        return self._state.episodes["time"].copy()

    @property
    def episode_seeds(self) -> Array:
        """(E,): a seed for each current episode, for policies that draw random numbers."""
        return (self._state.episodes["key"] >> np.uint64(2)).astype(np.int64)

    def reset(self, seed: Seed = None, *, admission: ArrayLike | None = None, time: int | None = None) -> StepResult:
        """Start new episodes in a steady state, and return the step that led up to them.

        Args:
            seed: as in the constructor. Without one, the seeds given earlier go on to their next episodes.
            admission: (V, B) or (periods, V, B), whose steady state is drawn; by default `default_admission`.
            time: the time of day in seconds, a multiple of `ticks_per_step`; by default a random one for each episode.
        """
        scenario, engine, state = self.scenario, self._engine, self._state
        start = engine.default_admission if admission is None else per_period(scenario, admission)
        ticks = scenario.ticks_per_step
        if time is not None and (whole(time, "time", 0) % ticks or time >= 2**53):
            raise ValueError(f"time must be a multiple of ticks_per_step ({ticks}) below 2**53, not {time}")
        if seed is not None:
            self._seeds, self._resets = self._check_seed(seed), 0

        seeds: Sequence[int | None] = self._seeds or [None] * self.num_envs
        entropy = np.array([np.random.SeedSequence(s, spawn_key=[self._resets]).generate_state(2, "u8") for s in seeds])
        self._resets += 1
        steps_per_day = (scenario.period_duration or ticks) * scenario.num_periods // ticks
        state.episodes["key"] = entropy[:, 0]
        state.episodes["time"] = ((entropy[:, 1] % steps_per_day).astype(int) * ticks if time is None else time) - ticks

        period = state.episodes["time"] // self._game.period_duration % scenario.num_periods
        for index in np.unique(period):
            model, now = engine.models[index], period == index
            state.accounts["recent_load"][now] = model.carried_load(start[index])
            state.accounts["recent_btd_sum"][now] = model.sector_btd_sum(start[index]).sum(axis=1)
        state.recent_arrivals[:] = engine.arrival_rates[period] * ticks
        populate, steady = (
            functools.partial(engine.kernels.populate, engine.tables, self._game, state),
            engine.steady_state(start),
        )
        run_split(lambda i, *part: populate(self._tallies[i], steady, *part), self.num_envs, self.threads)
        self._started = True
        return self.step(start[period])

    def step(self, admission: ArrayLike) -> StepResult:
        """Advance every environment by `ticks_per_step` seconds.

        Args:
            admission: (E, V, B), the probability of admitting a new user; values beyond [0, 1] act as the bound.

        Raises:
            ValueError: before the first reset, or if `admission` is not finite or has another shape. Nothing changes.
        """
        self._require_episode()
        admission = finite(admission, self._shape, "admission")
        kernel, out, tallies = self._kernel or self._compile(), self._new_output(), self._tallies
        tables, game, state = self._engine.tables, self._game, self._state
        if self.threads == 1:
            kernel(tables, game, state, tallies[0], admission, out, 0, self.num_envs)
        else:
            run_split(
                lambda i, *part: kernel(tables, game, state, tallies[i], admission, out, *part),
                self.num_envs,
                self.threads,
            )
        return StepResult(*out)

    def users(self, env: int = 0) -> Users:
        """Everyone in one environment at its last tick."""
        self._require_episode()
        if whole(env, "env", 0) >= self.num_envs:
            raise ValueError(f"env must be below num_envs ({self.num_envs}), not {env}")
        counts, slices = self._state.accounts["users"][env], self._game.slices
        slice_index = np.repeat(np.arange(len(counts)), counts)
        stored = self._state.users[
            env, np.arange(counts.sum()) + (slices["first_user"] + counts - counts.cumsum())[slice_index]
        ]
        sector, reciprocal_rate, position = self._engine.describe(stored, slice_index)
        present = np.zeros(self._shape[1:])
        np.add.at(present, (slice_index, sector), 1)
        fraction = user_fractions(present, slices["share"], self.scenario.sharing)[slice_index, sector]
        return Users(stored["key"], slice_index, sector, reciprocal_rate / fraction, position)

    def _require_episode(self) -> None:
        if not self._started:
            raise NotResetError("no episode has started; call reset() first")

    def _check_seed(self, seed: Any) -> Sequence[int] | None:
        if seed is None:
            return None
        if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
            return range(whole(seed, "seed", 0), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number, or one per environment ({self.num_envs}), not {len(seed)}")
        return [whole(entry, "seed", 0) for entry in seed]

    def _compile(self) -> Callable[..., None]:
        examples = (self._engine.tables, self._game, self._state, self._tallies[0], np.empty(self._shape))
        self._kernel = unchecked(self._engine.kernels.step, *examples, self._new_output(), 0, 0)
        return self._kernel

    def _new_output(self) -> Output:
        envs, slices, sectors = self._shape
        return Output(
            np.empty((envs, slices, len(TOTALS))),
            np.empty((envs, slices, 2, sectors)),
            np.empty((envs, slices, self.observation_layout.size), np.float32),
        )

    def _new_tallies(self) -> list[Tally]:
        _, slices, sectors = self._shape
        present = (slices, self.scenario.ticks_per_step, 2, sectors)
        shapes = (present, (slices, sectors), (2, sectors), (slices,), (slices, 3, sectors))
        return [
            Tally._make([*map(np.zeros, shapes), self._engine.kernels.new_scratch(present[1])])
            for _ in range(self.threads)
        ]

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold the episodes, and find the shared tables again by the scenario."""
        rebuilt = ("_engine", "_game", "_tallies", "_kernel")
        return {name: value for name, value in vars(self).items() if name not in rebuilt} | {"prices": self.prices}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name != "prices"})
        self._engine = engine_of(self.scenario)
        self._tallies = self._new_tallies()
        self._state = State(*(array.copy() for array in self._state))  # some transports hand over read-only arrays
        self.prices = state["prices"]
