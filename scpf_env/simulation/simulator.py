"""The batched simulator, of which every environment is a thin view."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels.game import ACCOUNT, EPISODE, RATE_BINS, TOTALS, Output, State, Tally
from scpf_env.kernels.jit import unchecked
from scpf_env.model.sharing import user_fractions
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.engine import Engine, engine_of
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.simulation.results import INFO_KEYS, INFO_KEYS_WITH_RATES, StepResult, Users
from scpf_env.simulation.start import Admission, Time, start_episodes, starting_admissions, starting_times
from scpf_env.support.arrays import Array, FloatArray, aligned_zeros, check_finite, check_int
from scpf_env.support.threads import run_split

MAX_BYTES = 8 * 2**30  # of a batch's users and outputs

_NO_RATES = np.zeros((0, 0, 0))

Seed = int | Sequence[int | None] | None


_steps_simulated = 0


def steps_simulated() -> int:
    """How many steps all simulators of this process have taken. A step of E environments counts E, and a reset none."""
    return _steps_simulated


class NotResetError(ValueError, RuntimeError):
    """There is no episode to step or to look at."""


class Simulator:
    """E independent environments with V slices and B sectors, stepped together.

    Args:
        scenario: anything that `load_scenario` or `load_family` takes. With a family, every reset draws a new scenario
            for each environment, which then plays as a simulator of that scenario would.
        num_envs: E.
        seed: environment i gets `seed + i`, or its entry of a list, and then plays the same episodes as it would
            alone. One with no seed, or an entry None, draws fresh entropy at every reset.
        prices: (V,), the price of `cost` in each slice's reward. The default is d̃/(d̃ − 1).
        threads: how many threads share the batch. Results do not depend on it.

    Attributes:
        family: the `Family`, or None.
        scenario: the scenario. With a family it is the first environment's, and before any reset a stand-in.

    One seed gives the same arrivals, paths and channels under every policy, so comparisons on it are paired.

    Examples:
        >>> import numpy as np, scpf_env
        >>> simulator = scpf_env.Simulator("tiny", num_envs=8, seed=0)
        >>> start = simulator.reset()
        >>> result = simulator.step(np.full((8, 2, 4), 0.5))  # 8 games of 2 slices in 4 sectors
        >>> result.observations.shape, result.rewards.shape
        ((8, 2, 23), (8, 2))
    """

    family: Family | None = None
    _kernel: Callable[..., None] | None = None
    _counts_rates = False

    def __init__(
        self,
        scenario: ScenarioLike | FamilyLike = "paper-game",
        num_envs: int = 1,
        seed: Seed = None,
        *,
        prices: ArrayLike | None = None,
        threads: int = 1,
    ) -> None:
        source = load_scenario_or_family(scenario)
        if isinstance(source, Family):
            self.family = source
        self.scenario: Scenario = source.draw(0) if isinstance(source, Family) else source
        self.num_envs = check_int(num_envs, "num_envs")
        self.threads = min(check_int(threads, "threads"), self.num_envs)
        self.observation_layout = ObservationLayout(source)
        self._shape = envs, slices, _ = (self.num_envs, self.scenario.num_slices, self.scenario.num_sectors)
        self._counts_rates = any(slice_.min_rate for slice_ in self.scenario.slices)
        self._started = False
        engine = engine_of(self.scenario)
        users = self._new_users(engine)
        self._seeds = self._check_seed(seed)
        self._resets = [0] * self.num_envs  # of each environment, since it was given its seed
        self._engines = [engine] * (envs if self.family else 1)  # a scenario's serves all environments
        self.prices = prices
        self._state = State(np.zeros(envs, EPISODE), np.zeros((envs, slices), ACCOUNT), np.zeros(self._shape), users)
        self._prepare()

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenario that each of the E environments is playing."""
        return [self._engines[env if self.family else 0].scenario for env in range(self.num_envs)]

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The names of `StepResult.info_values`. `below_min_rate` is among them only if some slice has a `min_rate`."""
        return INFO_KEYS_WITH_RATES if self._counts_rates else INFO_KEYS

    @property
    def prices(self) -> FloatArray:
        """(V,), or (E, V) with a family: the prices in the rewards.

        Assign new ones at any time, which last over resets, or None for each scenario's default.
        """
        return self._of_slices("price")

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        if prices is not None:
            for_each = self.family is not None and np.asarray(prices, object).ndim == 2
            prices = check_finite(prices, self._shape[0 if for_each else 1 : 2], "prices").copy()
            if (prices < 0).any():
                raise ValueError(f"prices must not be negative, but they are {prices.tolist()}")
        self._prices = prices
        rows = [prices] * len(self._engines) if prices is None or prices.ndim == 1 else prices
        self._games = [engine.game(row) for engine, row in zip(self._engines, rows, strict=True)]

    @property
    def load_scale(self) -> FloatArray:
        """(V,), or (E, V) with a family: the load under `default_admission`, at least 1. It divides rewards."""
        return self._of_slices("load_scale")

    @property
    def default_admission(self) -> Any:
        """(periods, V, B): each slice's largest single probability that meets its target.

        With a family it is a list of E such arrays, since draws differ in their periods.
        """
        each = [engine.default_admission.copy() for engine in self._engines]
        return each if self.family else each[0]

    @property
    def time(self) -> Array:
        """(E,): seconds since the start of the day on which each episode began."""
        return self._state.episodes["time"].copy()

    @property
    def episode_seeds(self) -> Array:
        """(E,): a seed for each current episode, for policies that draw random numbers."""
        return (self._state.episodes["key"] >> np.uint64(2)).astype(np.int64)

    def reset(self, seed: Seed = None, *, admission: Admission = None, time: Time = None) -> StepResult:
        """Start new episodes in a steady state, and return the step that led up to them.

        Args:
            seed: as in the constructor. An environment with no seed, or an entry None, goes on to the next
                episode of the seed that it was given earlier.
            admission: (V, B), (periods, V, B) or (E, periods, V, B), whose steady state is drawn; by default
                `default_admission`. Or a function of a scenario and its default admission that returns one of the
                first two. With a family it is called for each environment in turn, with its new draw.
            time: the time of day in seconds, a multiple of `ticks_per_step`; by default a random one for each episode.
                A list gives a time or None for each environment.
        """
        seeds = list(self._seeds)
        resets = list(self._resets)
        for env, new_seed in enumerate(self._check_seed(seed)):
            if new_seed is not None:
                seeds[env] = new_seed
                resets[env] = 0
        streams = (np.random.SeedSequence(s, spawn_key=[count]) for s, count in zip(seeds, resets, strict=True))
        keys, clocks, draws = np.array([stream.generate_state(3, "u8") for stream in streams]).T
        engines, state = self._engines, self._state
        if self.family:
            engines = [engine_of(self.family.draw(draw >> 1)) for draw in draws.tolist()]
        times = starting_times(engines, time, clocks)
        starts = starting_admissions(engines, admission, self.num_envs)
        largest = max(engines, key=lambda engine: engine.capacity)
        if largest.capacity > state.users.shape[1]:
            state = state._replace(users=self._new_users(largest))

        self._seeds, self._resets, self._state = seeds, [count + 1 for count in resets], state
        self._engines, self.scenario = engines, engines[0].scenario
        self.prices = self._prices
        state.episodes["key"], state.episodes["time"] = keys, times - self.scenario.ticks_per_step
        lead_in = np.empty(self._shape)

        def start(thread: int, first: int, last: int) -> None:
            for envs in [range(first, last)] if len(starts) == 1 else (range(e, e + 1) for e in range(first, last)):
                own, chosen = envs.start % len(engines), starts[envs.start % len(starts)]
                game, tally = self._games[own], self._tallies[thread]
                lead_in[envs] = start_episodes(engines[own], game, state, tally, chosen, envs)

        run_split(start, self.num_envs, self.threads)
        self._started = True
        return self._step(check_finite(lead_in, self._shape, "admission"))

    def step(self, admission: ArrayLike) -> StepResult:
        """Advance every environment by `ticks_per_step` seconds.

        Args:
            admission: (E, V, B), the probability of admitting a new user; values beyond [0, 1] act as the bound.

        Raises:
            ValueError: before the first reset, or if `admission` is not finite or has another shape. Nothing changes.
        """
        global _steps_simulated
        self._require_episode()
        result = self._step(check_finite(admission, self._shape, "admission"))
        _steps_simulated += self.num_envs
        return result

    def _step(self, admission: FloatArray) -> StepResult:
        kernel, out = self._kernel or self._compile(), self._new_output()
        if self.threads == 1:
            self._advance(kernel, admission, out, 0, 0, self.num_envs)
        else:
            run_split(functools.partial(self._advance, kernel, admission, out), self.num_envs, self.threads)
        return StepResult(out.totals, out.sectors, out.observations, out.rates if self._counts_rates else None)

    def _advance(
        self, kernel: Callable[..., None], admission: FloatArray, out: Output, thread: int, first: int, last: int
    ) -> None:
        engines, games, state, tally = self._engines, self._games, self._state, self._tallies[thread]
        if len(engines) == 1:
            kernel(engines[0].tables, games[0], state, tally, admission, out, first, last)
            return
        for env in range(first, last):
            kernel(engines[env].tables, games[env], state, tally, admission, out, env, env + 1)

    def users(self, env: int = 0) -> Users:
        """Everyone in one environment at its last tick."""
        self._require_episode()
        if check_int(env, "env", 0) >= self.num_envs:
            raise ValueError(f"env must be below num_envs ({self.num_envs}), not {env}")
        own = env if self.family else 0
        engine, slices, counts = self._engines[own], self._games[own].slices, self._state.accounts["users"][env]
        slice_index = np.repeat(np.arange(len(counts)), counts)
        stored = self._state.users[env].take(
            np.arange(counts.sum()) + (slices["first_user"] + counts - counts.cumsum())[slice_index]
        )
        sector, reciprocal_rate, position = engine.describe(stored, slice_index)
        present = np.zeros(self._shape[1:])
        np.add.at(present.ravel(), slice_index * self._shape[2] + sector, 1.0)
        fraction = user_fractions(present, slices["share"], engine.scenario.sharing)[slice_index, sector]
        btd, origin = reciprocal_rate / fraction, stored["origin"].astype(np.int64)
        return Users(stored["key"], slice_index, sector, btd, position, 1 / reciprocal_rate, origin)

    def _require_episode(self) -> None:
        if not self._started:
            raise NotResetError("no episode has started; call reset() first")

    def _check_seed(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
            return list(range(check_int(seed, "seed", 0), int(seed) + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number, or one per environment ({self.num_envs}), not {len(seed)}")
        return [None if entry is None else check_int(entry, "seed", 0) for entry in seed]

    def _of_slices(self, field: str) -> FloatArray:
        each = np.array([game.slices[field] for game in self._games])
        return each if self.family else each[0]

    def _compile(self) -> Callable[..., None]:
        engine = self._engines[0]
        examples = (engine.tables, self._games[0], self._state, self._tallies[0], np.empty(self._shape))
        self._kernel = unchecked(engine.kernels.step, *examples, self._new_output(), 0, 0)
        return self._kernel

    def _new_users(self, engine: Engine) -> Array:
        envs, slices, sectors = self._shape
        outputs = slices * (56 * sectors + 200 + 8 * RATE_BINS * self._counts_rates)
        if (needed := envs * (engine.capacity * engine.kernels.USER.itemsize + outputs)) > MAX_BYTES:
            raise ValueError(f"num_envs = {envs} needs {needed / 2**30:.3g} GiB, and the limit is 8 GiB; use fewer")
        return aligned_zeros((envs, engine.capacity), engine.kernels.USER)

    def _new_output(self) -> Output:
        envs, slices, sectors = self._shape
        return Output(
            np.empty((envs, slices, len(TOTALS))),
            np.empty((envs, slices, 4, sectors)),
            np.empty((envs, slices, self.observation_layout.size), np.float32),
            np.zeros((envs, slices, RATE_BINS)) if self._counts_rates else _NO_RATES,
        )

    def _prepare(self) -> None:
        """Make each thread's scratch space."""
        (_, slices, sectors), ticks = self._shape, self.scenario.ticks_per_step
        shapes = ((slices, ticks, 2, sectors), (slices, 2, sectors), (2, sectors), (slices,), (slices, 3, sectors))
        new_scratch = self._engines[0].kernels.new_scratch
        self._tallies = [
            Tally._make([*map(np.zeros, shapes), new_scratch(slices, ticks, sectors, self._counts_rates)])
            for _ in range(self.threads)
        ]

    def _renumbered(self, state: State, *, portable: bool) -> State:
        """A copy, since some transports hand over read-only arrays."""
        users = aligned_zeros(state.users.shape, state.users.dtype)
        users[:] = state.users
        for engine, own in zip(self._engines, users if self.family else [users], strict=True):
            engine.renumber(own, portable=portable)
        return State(state.episodes.copy(), state.accounts.copy(), state.recent_arrivals.copy(), users)

    def __getstate__(self) -> dict[str, Any]:
        """Copies and pickles hold the episodes, and find the shared tables again by the scenarios."""
        rebuilt = ("_engines", "_games", "_prices", "_tallies", "_kernel")
        return {name: value for name, value in vars(self).items() if name not in rebuilt} | {
            "prices": self._prices,
            "draws": self.scenarios if self.family else None,
            "_state": self._renumbered(self._state, portable=True),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name not in ("prices", "draws")})
        if isinstance(state["_resets"], int):  # up to version 0.2.0, all environments were seeded together
            self._seeds = self._check_seed(state["_seeds"])
            self._resets = [state["_resets"]] * self.num_envs
        self._engines = [engine_of(scenario) for scenario in state.get("draws") or [self.scenario]]
        stored, kernels = self._state.users, self._engines[0].kernels
        if lacks_origins := "origin" not in (stored.dtype.names or ()):  # an earlier release pickled it
            self._state = self._state._replace(users=_converted(stored, kernels.USER))
        self._state = self._renumbered(self._state, portable=False)
        self.prices = state["prices"]
        self._prepare()
        for env, v in np.ndindex(self._shape[:2]) if lacks_origins else ():
            own = env if self.family else 0
            users = self._state.users[env, self._games[own].slices["first_user"][v] :]
            present = users[: self._state.accounts["users"][env, v]]
            kernels.recover_origins(self._engines[own].tables, v, present, self._tallies[0])


def _converted(records: Array, dtype: np.dtype[Any]) -> Array:
    """The same records with another layout. New fields are 0, and a number too large for its field is capped."""
    converted = np.zeros(records.shape, dtype)
    for name in records.dtype.names or ():
        is_narrower = dtype[name].itemsize < records.dtype[name].itemsize
        converted[name] = np.minimum(records[name], np.iinfo(dtype[name]).max) if is_narrower else records[name]
    return converted
