"""The speed of `Simulator` itself: against yardsticks, on two threads, on a family of scenarios, and on larger games.

Work is counted in user-ticks. One user-tick is one user simulated for one tick.
"""

import hashlib
import time
import tracemalloc
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.rows import Row
from benchmarks.speed import yardsticks
from benchmarks.speed.timing import Work, cpu_seconds, median_row, rates_in_turns, size, speed_ratio
from scpf_baselines import solve_equilibrium
from scpf_env import Scenario, Simulator, load_scenario
from scpf_env.model import building, terrain
from scpf_env.simulation import engine
from tests.oracles.plain_numpy import PlainSimulator

GAMES = 64  # in a batch
EPISODE = 200  # steps
STEPS = 30  # in a turn
BARE_TICKS = 3 * 10**7  # in a turn of the bare loop
CACHED_ENTRIES = 2**14  # 32 KB of the channel table, so that the bare loop never waits for memory
LARGE_RINGS = 8  # 651 sectors: the first hexagon with ten times paper-game's 57


def batch(scenario: Scenario, steps: int = STEPS, threads: int = 1) -> Work:
    """Return the work of stepping the bare simulator at the equilibrium, with its observations and rewards."""
    admission = solve_equilibrium(scenario).admission
    actions = np.repeat(admission[None], GAMES, axis=0)
    simulator = Simulator(scenario, GAMES, seed=0, threads=threads)
    simulator.reset(admission=admission)

    def work() -> float:
        users = sum(simulator.step(actions).carried_load.sum() for _ in range(steps))
        return scenario.ticks_per_step * users

    return work


def simulator() -> Iterator[Row]:
    game = load_scenario("paper-game")
    rng = np.random.default_rng(0)
    table = rng.choice(terrain.terrain_of(game).ground.outcomes, CACHED_ENTRIES)
    counters = np.zeros(2**16, np.int64)

    def bare_loop() -> float:
        yardsticks.bare_loop(table, rng.integers(2**64, dtype=np.uint64), BARE_TICKS, counters)
        return BARE_TICKS

    ours, bare = rates_in_turns([batch(game), bare_loop], 21)
    yield median_row("batch, million user-ticks a second", ours / 1e6, key="user_ticks")
    yield median_row("batch / bare compiled loop", ours / bare, at_least=0.25, only_reported=True, key="bare_loop")

    equilibrium = solve_equilibrium(game)
    ticks_of_a_step = game.ticks_per_step * equilibrium.carried_load.sum()
    yield median_row("batch, steps of one game a second", ours / ticks_of_a_step, key="steps")

    plain = PlainSimulator(game, 4, seed=0)
    plain.arrive(equilibrium.admission, plain.durations)

    def plain_numpy() -> float:
        return sum(plain.tick(equilibrium.admission)[0].sum() for _ in range(15))

    yield speed_ratio("batch / plain NumPy", batch(game), plain_numpy, 9, at_least=200, key="numpy")


def threads() -> Iterator[Row]:
    """What a second thread gains, against what it gains in the same turn on work that is plainly parallel."""
    game = load_scenario("paper-game")
    one_thread = batch(game)
    two_threads = batch(game, threads=2)
    if one_thread() != two_threads():
        raise AssertionError("threads changed the results")

    blocks = [bytes(2**26)] * 2

    def hashing(workers: int) -> float:
        with ThreadPoolExecutor(workers) as pool:
            return len(list(pool.map(hashlib.sha256, blocks)))  # which releases the interpreter's lock

    works = [two_threads, one_thread, lambda: hashing(2), lambda: hashing(1)]
    two, one, hashing_two, hashing_one = rates_in_turns(works, 61, time.perf_counter)
    gain = two / one
    control = hashing_two / hashing_one
    yield median_row("two threads / one", gain, key="threads")
    yield median_row("the same on plainly parallel work", control, key="threads_control")
    yield median_row("the first gain / the second", gain / control, at_least=0.85, only_reported=True)


def reset_and_step_seconds(simulator: Simulator, steps: int) -> tuple[float, float]:
    """Return the CPU seconds of a reset, and those of a step once the processor's caches have filled."""
    reset = cpu_seconds(lambda: simulator.reset(seed=0))
    days = simulator.default_admission
    if not simulator.family:
        days = [days] * GAMES
    actions = np.array([day.mean(axis=0) for day in days])
    seconds = [cpu_seconds(lambda: simulator.step(actions)) for _ in range(steps)]
    return reset, float(np.median(seconds[steps // 2 :]))


def family() -> Iterator[Row]:
    """A batch of different cities, against the same cities each in a batch of its own. Both do the same work."""
    mixed = Simulator("cities", GAMES)
    mixed.reset(seed=0)
    separate = [Simulator(city, GAMES) for city in mixed.scenarios[: size(GAMES, 2)]]

    stepping = []
    episodes = []
    resets = []
    for _ in range(size(3)):
        reset, step = reset_and_step_seconds(mixed, EPISODE)
        separate_reset, separate_step = np.mean([reset_and_step_seconds(each, 12) for each in separate], axis=0)
        stepping.append(separate_step / step)
        episodes.append((separate_reset + EPISODE * separate_step) / (reset + EPISODE * step))
        resets.append(reset)
    yield Row("cities / its draws one by one, stepping", np.median(stepping), at_least=0.7, key="cities")
    yield Row("cities / its draws one by one, whole episodes", np.median(episodes), key="cities_episodes")
    yield Row("a new draw of cities, with its reset (ms)", np.median(resets) / GAMES * 1e3)


def more_users(game: Scenario) -> Scenario:
    """Return the game with ten times the arrivals, and with targets that let ten times as many users in."""
    slices = []
    for slice_ in game.slices:
        target = 10 * slice_.normalized_btd_target - 9
        slices.append(slice_.replace(arrival_rate=10 * slice_.arrival_rate, normalized_btd_target=target))
    return game.replace(slices=slices)


def more_sectors(game: Scenario) -> Scenario:
    """Return the game on ten times the sectors. Arrivals and SLAW's waypoints grow with the area."""
    network = game.network.replace(rings=size(LARGE_RINGS, 3))
    growth = network.num_sectors / game.num_sectors
    slices = []
    for slice_ in game.slices:
        mobility = slice_.mobility
        if mobility.model == "slaw":
            mobility = mobility.replace(waypoints=round(growth * mobility.waypoints))
        slices.append(slice_.replace(arrival_rate=growth * slice_.arrival_rate, mobility=mobility))
    return game.replace(network=network, slices=slices)


def bytes_per_user(scenario: Scenario) -> float:
    """Return all that a running batch holds, its tables and load model included, over the users present."""
    admission = solve_equilibrium(scenario).admission
    engine.engine_of.cache_clear()
    building.models_of.cache_clear()
    terrain.forget_terrains()

    tracemalloc.start()
    simulator = Simulator(scenario, GAMES, seed=0)
    result = simulator.reset(admission=admission)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held / result.carried_load.sum()


def scaling() -> Iterator[Row]:
    game = load_scenario("paper-game")
    usual_bytes = bytes_per_user(game)
    for name, large in (("users", more_users(game)), ("sectors", more_sectors(game))):
        # A ratio of times is the inverse of the ratio of rates, so the usual game comes first.
        what = f"ten times the {name}: time per user-tick"
        yield speed_ratio(what, batch(game), batch(large, 4), 9, at_most=1.5, key=f"more_{name}_time")
        growth = bytes_per_user(large) / usual_bytes
        yield Row(f"ten times the {name}: memory per user", growth, at_most=1.5, key=f"more_{name}_memory")


def peers() -> Iterator[Row]:
    """This needs the extra `bench`."""
    theirs = yardsticks.mobile_env_rate()
    (ours,) = rates_in_turns([batch(load_scenario("paper-game"))], 9)
    yield Row("batch / mobile-env (a different task)", np.median(ours) / theirs, detail=f"{theirs:.0f} user-ticks/s")
