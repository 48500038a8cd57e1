"""The batched simulator, of which every environment is a thin view.

The simulator keeps the state of all environments in arrays, and compiled kernels advance them. An `Engine` has the
tables that the kernels need for one scenario. With one scenario, a single engine serves all environments. With a
family, each environment has the engine of its own draw.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scpf_env.kernels import game
from scpf_env.kernels.game import ACCOUNT, EPISODE, Output, State
from scpf_env.kernels.jit import unchecked
from scpf_env.model.loads import LoadModel
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.scenario.model import Scenario
from scpf_env.simulation import buffers, pickling
from scpf_env.simulation.engine import Engine, engine_of
from scpf_env.simulation.observation import ObservationLayout
from scpf_env.simulation.results import StepResult, Users
from scpf_env.simulation.start import Admission, Time, start_episodes, starting_admissions, starting_times
from scpf_env.simulation.users import users_of
from scpf_env.support.arrays import Array, FloatArray, check_bool, check_finite, check_int, check_shape
from scpf_env.support.threads import run_split

MIN_FACTOR = 1e-100  # of a share; within these limits no BTD overflows
MAX_FACTOR = 1e100

Seed: TypeAlias = int | Sequence[int | None] | None
Kernel: TypeAlias = Callable[..., None]

_steps_simulated = 0


def steps_simulated() -> int:
    """How many steps all simulators of this process have taken. A step of E environments counts E, and a reset none."""
    return _steps_simulated


class NotResetError(ValueError, RuntimeError):
    """There is no episode to step or to look at."""


class Simulator:
    """Simulates E independent environments at once, each with V slices and B sectors.

    One seed gives the same arrivals, paths and channels under every policy. So you can compare policies on exactly the
    same traffic.

    Args:
        scenario: the game, given as anything that `load_scenario` or `load_family` takes. With a family, every reset
            draws a new scenario for each environment, which then plays as a simulator of that scenario would.
        num_envs: the number of environments, E.
        seed: environment i gets `seed + i`, or its own entry if you give a list. It then plays the same episodes as it
            would alone. An environment with no seed, or with the entry None, draws fresh entropy at every reset.
        prices: the weight of `cost` in each slice's reward, of shape (V,). For a slice with the normalized BTD target
            d̃, the default is d̃/(d̃ − 1). For a slice with `max_outage` it is 1/k, where k is the load model's
            `outage_exponent`.
        threads: the number of threads that share the batch. Results do not depend on it.

    Attributes:
        family: the `Family` that scenarios are drawn from, or None.
        scenario: the scenario. With a family it is the first environment's current draw, or a placeholder until the
            first reset.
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
            self.scenario: Scenario = source.draw(0)
        else:
            self.scenario = source
        self.num_envs = check_int(num_envs, "num_envs")
        self.threads = min(check_int(threads, "threads"), self.num_envs)
        self.observation_layout = ObservationLayout(source)
        self._shape = (self.num_envs, self.scenario.num_slices, self.scenario.num_sectors)
        engine = engine_of(self.scenario)
        self._info_keys = _info_keys_of(engine)
        self._count_rates = engine.has_min_rate

        # Make room for the state. The users come first, since that refuses a batch that is too large.
        users = buffers.new_users(engine, self._shape, self._count_rates)
        self._state = State(
            episodes=np.zeros(self.num_envs, EPISODE),
            accounts=np.zeros((self.num_envs, self.scenario.num_slices), ACCOUNT),
            recent_arrivals=np.zeros(self._shape),
            users=users,
        )
        self._seeds = self._check_seed(seed)
        self._resets = [0] * self.num_envs  # of each environment, since it was given its seed
        self._started = False
        self._share_factors: FloatArray | None = None  # of the latest step

        # Gather what the kernel needs. It is compiled at the first step.
        if self.family is None:
            self._engines = [engine]
        else:
            self._engines = [engine] * self.num_envs
        self.prices = prices
        self._make_buffers()
        self._kernel: Kernel | None = None

    @property
    def scenarios(self) -> list[Scenario]:
        """The scenario that each of the E environments is playing."""
        return [self._engines[self._engine_index(env)].scenario for env in range(self.num_envs)]

    @property
    def info_keys(self) -> tuple[str, ...]:
        """The names of the values in `StepResult.info_values`.

        `below_min_rate` is among them only if some slice has a `min_rate`, and `measure` and `target` only if some
        slice has a `max_outage`.
        """
        return self._info_keys

    @property
    def count_rates(self) -> bool:
        """Whether steps fill in `StepResult.rate_counts`, which slows them. You may assign it between any two steps.

        It starts as True if some slice has a `min_rate`, except in the simulator of an environment. It changes nothing
        else, and `below_min_rate` is always counted.
        """
        return self._count_rates

    @count_rates.setter
    def count_rates(self, on: bool) -> None:
        self._count_rates = check_bool(on, "count_rates")
        if self._count_rates and not self._has_room_for_rates:
            self._make_buffers()

    @property
    def prices(self) -> FloatArray:
        """The weight of `cost` in each slice's reward. The shape is (V,), or (E, V) with a family.

        You may assign new prices at any time, and resets keep them. Assign None to go back to each scenario's defaults.
        """
        return slice_parameter(self, "price")

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        self._prices = self._check_prices(prices)
        # The kernel reads the prices from `_games`, which has the parameters of each engine's slices.
        if self._prices is not None and self._prices.ndim == 2:
            self._games = [engine.parameters(row) for engine, row in zip(self._engines, self._prices, strict=True)]
        else:
            self._games = [engine.parameters(self._prices) for engine in self._engines]

    @property
    def load_scale(self) -> FloatArray:
        """The number by which each slice's reward is divided: its load under `default_admission`, but at least 1.

        The shape is (V,), or (E, V) with a family.
        """
        return slice_parameter(self, "load_scale")

    @property
    def default_admission(self) -> Any:
        """Each slice's largest probability that meets its target when it is used in all sectors.

        The shape is (periods, V, B). With a family this is a list of E such arrays, since draws differ in their
        periods.
        """
        admissions = [engine.default_admission.copy() for engine in self._engines]
        if self.family is None:
            return admissions[0]
        return admissions

    @property
    def time(self) -> Array:
        """The seconds since the start of the day on which each episode began, of shape (E,)."""
        return self._state.episodes["time"].copy()

    @property
    def episode_seeds(self) -> Array:
        """A seed for each current episode, of shape (E,), for policies that draw random numbers."""
        return (self._state.episodes["key"] >> np.uint64(2)).astype(np.int64)

    def reset(self, seed: Seed = None, *, admission: Admission = None, time: Time = None) -> StepResult:
        """Start new episodes with the network already in a steady state, and return the step that led up to them.

        Args:
            seed: this is as in the constructor. An environment with no seed, or with the entry None, goes on to the
                next episode of the seed that it was given earlier.
            admission: the admission whose steady state the episodes start in; by default `default_admission`. Its shape
                is (V, B), (periods, V, B) or (E, periods, V, B). It may also be a function that takes a scenario and
                its default admission, and returns an array of one of the first two shapes. With a family, the function
                is called for each environment in turn, with its new draw.
            time: the time of day in seconds, which must be a multiple of `ticks_per_step`. By default each episode
                starts at a random time. A list gives a time, or None, for each environment.
        """
        # An episode follows from its environment's seed, and from the number of resets since that was given.
        seeds = list(self._seeds)
        resets = list(self._resets)
        for env, new_seed in enumerate(self._check_seed(seed)):
            if new_seed is not None:
                seeds[env] = new_seed
                resets[env] = 0
        episode_keys, time_bits, draw_bits = _random_words(seeds, resets)

        # Work out how each episode starts. Nothing changes yet, so a bad argument leaves the simulator as it was.
        if self.family is None:
            engines = self._engines
        else:
            engines = [engine_of(self.family.draw(bits >> 1)) for bits in draw_bits.tolist()]
        times = starting_times(engines, time, time_bits)
        admissions = starting_admissions(engines, admission, self.num_envs)
        largest = max(engines, key=lambda engine: engine.capacity)
        state = self._state
        if largest.capacity > state.users.shape[1]:
            state = state._replace(users=buffers.new_users(largest, self._shape, self._count_rates))

        # Switch to the new episodes. Their clocks start one step early, for the step that leads up to them.
        self._seeds = seeds
        self._resets = [count + 1 for count in resets]
        self._engines = engines
        self.scenario = engines[0].scenario
        self.prices = self._prices  # for the new engines
        has_grown = state is not self._state
        self._state = state
        if has_grown:
            self._make_buffers()
        state.episodes["key"] = episode_keys
        state.episodes["time"] = times - self.scenario.ticks_per_step

        # Fill the networks with users, and take that step.
        first_admission = self._populate(admissions)
        self._started = True
        self._share_factors = None
        return self._step(check_finite(first_admission, self._shape, "admission"))

    def step(self, admission: ArrayLike, *, share_factors: ArrayLike | None = None) -> StepResult:
        """Advance every environment by `ticks_per_step` seconds, and return what happened in them.

        Args:
            admission: the probabilities of admitting a new user, of shape (E, V, B). Values are clipped to [0, 1].
            share_factors: positive numbers of shape (E, V, B), which by default are all 1. In every tick of this step,
                a slice's share in a sector is multiplied by its factor, and the scenario's sharing rule then applies.
                Only the ratios within a sector matter. The factors change users' rates, but not who is present, nor the
                observation's `weight`.

        Raises:
            ValueError: if it is called before the first reset, or if an argument has the wrong shape or a value that is
                not allowed. The simulator is then left as it was.
        """
        global _steps_simulated
        self._require_episode()
        admission = check_finite(admission, self._shape, "admission")
        if share_factors is None:
            self._share_factors = None
        else:
            self._share_factors = self._check_share_factors(share_factors)
        result = self._step(admission)
        _steps_simulated += self.num_envs
        return result

    def users(self, env: int = 0) -> Users:
        """Return everyone who was in one environment at the last tick of the latest step, with their BTDs then."""
        self._require_episode()
        if check_int(env, "env", 0) >= self.num_envs:
            raise ValueError(f"env must be below num_envs ({self.num_envs}), not {env}")
        index = self._engine_index(env)
        factors = self._unit_factors[0]
        if self._share_factors is not None:
            factors = self._share_factors[env]
        return users_of(self._engines[index], self._games[index], self._state, env, factors)

    # Running the kernels

    def _populate(self, admissions: Sequence[FloatArray]) -> FloatArray:
        """Draw each environment's users from the steady state of its admission, or of one for all.

        Returns what that admission is at each environment's time of day, (E, V, B).
        """
        current = np.empty(self._shape)

        def populate_part(thread: int, first: int, last: int) -> None:
            tally = self._tallies[thread]
            if len(admissions) == 1:
                groups = [(range(first, last), admissions[0])]
            else:
                groups = [(range(env, env + 1), admissions[env]) for env in range(first, last)]
            for envs, admission in groups:
                index = self._engine_index(envs.start)
                engine = self._engines[index]
                current[envs] = start_episodes(engine, self._games[index], self._state, tally, admission, envs)

        run_split(populate_part, self.num_envs, self.threads)
        return current

    def _step(self, admission: FloatArray) -> StepResult:
        """Advance all environments by an admission that has been checked."""
        if self._kernel is None:
            self._kernel = self._compile()
        output = buffers.new_output(self._shape, self.observation_layout.size, self._count_rates)
        if self.threads == 1:  # a small batch would notice the cost of splitting
            self._step_part(self._kernel, admission, output, 0, 0, self.num_envs)
        else:
            step_part = functools.partial(self._step_part, self._kernel, admission, output)
            run_split(step_part, self.num_envs, self.threads)
        rates = output.rates if self._count_rates else None
        return StepResult(output.totals, output.sectors, output.observations, rates, self._info_keys)

    def _step_part(
        self, kernel: Kernel, admission: FloatArray, output: Output, thread: int, first: int, last: int
    ) -> None:
        """Advance the environments in `range(first, last)`, and write their rows of `output`."""
        state = self._state
        tally = self._tallies[thread]
        factors = self._share_factors
        if factors is None:
            factors = self._unit_factors
        if len(self._engines) == 1:
            kernel(self._engines[0].tables, self._games[0], state, tally, admission, factors, output, first, last)
        else:
            for env in range(first, last):
                tables = self._engines[env].tables
                kernel(tables, self._games[env], state, tally, admission, factors, output, env, env + 1)

    def _compile(self) -> Kernel:
        """Return the network's kernel, compiled for arguments of the types that `_step_part` passes."""
        engine = self._engines[0]
        by_sector = np.empty(self._shape)
        output = buffers.new_output(self._shape, self.observation_layout.size, self._count_rates)
        arguments = (engine.tables, self._games[0], self._state, self._tallies[0], by_sector, by_sector, output, 0, 0)
        return unchecked(engine.kernels.step, *arguments)

    def _make_buffers(self) -> None:
        """Make the scratch space of each thread. It has room for every user's rate only if rates are needed."""
        engine = self._engines[0]
        self._has_room_for_rates = self._count_rates or engine.has_min_rate
        rated_users = self._state.users.shape[1] * self._has_room_for_rates
        self._tallies = [buffers.new_tally(engine, rated_users) for _ in range(self.threads)]
        self._unit_factors = np.ones((1, *self._shape[1:]))

    # Checks and look-ups

    def _require_episode(self) -> None:
        if not self._started:
            raise NotResetError("no episode has started; call reset() first")

    def _check_seed(self, seed: Any) -> list[int | None]:
        """Return a seed or None for each environment."""
        if seed is None:
            return [None] * self.num_envs
        if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
            first = check_int(seed, "seed", 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number, or one per environment ({self.num_envs}), not {len(seed)}")
        return [None if entry is None else check_int(entry, "seed", 0) for entry in seed]

    def _check_prices(self, prices: ArrayLike | None) -> FloatArray | None:
        """Return a copy of shape (V,), or of shape (E, V) if a family was given a row for each environment."""
        if prices is None:
            return None
        num_envs, num_slices, _ = self._shape
        if self.family is not None and np.asarray(prices, object).ndim == 2:
            prices = check_finite(prices, (num_envs, num_slices), "prices")
        else:
            prices = check_finite(prices, (num_slices,), "prices")
        if (prices < 0).any():
            raise ValueError(f"prices must not be negative, but they are {prices.tolist()}")
        return prices.copy()

    def _check_share_factors(self, factors: ArrayLike) -> FloatArray:
        """Return a copy, since `users` reads the factors after the caller may have changed them."""
        factors = np.array(check_shape(factors, self._shape, "share_factors"), np.float64, order="C")
        flat = factors.ravel()
        for index in (flat.argmin(), flat.argmax()):  # either finds a NaN
            if not MIN_FACTOR <= flat[index] <= MAX_FACTOR:
                where = [int(place) for place in np.unravel_index(index, self._shape)]
                raise ValueError(
                    f"share_factors must be positive, from {MIN_FACTOR:g} to {MAX_FACTOR:g}, but entry {where} is "
                    f"{flat[index]}; to give a slice almost nothing, use a small factor such as 0.001"
                )
        return factors

    def _engine_index(self, env: int) -> int:
        """Return an environment's place in `_engines` and `_games`."""
        if self.family is None:
            return 0
        return env

    # Copies and pickles

    def __getstate__(self) -> dict[str, Any]:
        """Keep the episodes, but not the engines' large tables, which are found again by the scenarios."""
        rebuilt = ("_engines", "_games", "_prices", "_tallies", "_unit_factors", "_has_room_for_rates", "_kernel")
        attributes = {name: value for name, value in vars(self).items() if name not in rebuilt}
        attributes["prices"] = self._prices
        attributes["draws"] = None if self.family is None else self.scenarios
        attributes["_state"] = pickling.renumbered(self._state, self._engines, portable=True)
        return attributes

    def __setstate__(self, stored: dict[str, Any]) -> None:
        attributes = pickling.upgrade_simulator(stored)
        prices = attributes.pop("prices")
        scenarios = attributes.pop("draws") or [attributes["scenario"]]
        vars(self).update(attributes)

        self._engines = [engine_of(scenario) for scenario in scenarios]
        self.prices = prices
        self._make_buffers()
        self._kernel = None
        self._state = pickling.restored(self._state, self._engines, self._tallies[0])


def slices_of(simulator: Simulator) -> Array:
    """Return the kernels' `SLICE` records: (1, V), or (E, V) with a family."""
    as_bytes = np.array([parameters.slices.view(np.uint8) for parameters in simulator._games])  # records are slow
    return as_bytes.view(game.SLICE)


def slice_parameter(simulator: Simulator, name: str) -> FloatArray:
    """Return one field of the kernels' `SLICE` for all slices: (V,), or (E, V) with a family."""
    values = np.array([parameters.slices[name] for parameters in simulator._games])
    if simulator.family is None:
        return values[0]
    return values


def period_models(simulator: Simulator) -> list[list[LoadModel]]:
    """Return the load model of each period: for the one scenario, or with a family for each environment's draw."""
    return [engine.models for engine in simulator._engines]


def _info_keys_of(engine: Engine) -> tuple[str, ...]:
    if engine.has_max_outage:
        return game.INFO_KEYS_WITH_MAX_OUTAGE
    if engine.has_min_rate:
        return game.INFO_KEYS_WITH_MIN_RATE
    return game.INFO_KEYS


def _random_words(seeds: Sequence[int | None], resets: Sequence[int]) -> Array:
    """Return three random 64-bit words for each environment, (3, E). A seed None takes them from fresh entropy."""
    words = []
    for seed, count in zip(seeds, resets, strict=True):
        words.append(np.random.SeedSequence(seed, spawn_key=[count]).generate_state(3, np.uint64))
    return np.array(words).T
