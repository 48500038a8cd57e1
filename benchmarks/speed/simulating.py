"""The speed targets, as ratios within one run: `make bench`, or `python -m benchmarks.speed.simulating [PART]...`.

The two sides of a ratio are timed in turns and the median ratio is reported, so a machine that slows down for a while
slows both. Those near their targets have many turns, and an interval. Work on one thread is timed in processor
seconds. Run it when nothing else is running.
The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import hashlib
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.special
import scipy.stats

import scpf_env
from benchmarks.rows import Row, run_parts
from benchmarks.speed import yardsticks
from scpf_baselines import solve_equilibrium
from scpf_baselines.equilibrium import Day, settle
from scpf_env import Scenario, Simulator
from scpf_env.model import loads, terrain
from scpf_env.simulation import engine
from tests.oracles.plain_numpy import PlainSimulator

ENVS, EPISODE = 64, 200
CACHED_ENTRIES = 2**14  # 32 KB of the channel table, so that the bare loop never waits for memory
LARGE_RINGS = 8  # 651 sectors: the first hexagon with ten times paper-game's 57

Work = Callable[[], float]  # does some work and returns how much
Clock = Callable[[], float]


def rate_of(work: Work, clock: Clock) -> float:
    began = clock()
    return work() / (clock() - began)


def rates_in_turns(works: list[Work], turns: int, clock: Clock = time.process_time) -> np.ndarray:
    """Return (turns, len(works)). A first turn, which fills caches, is left out."""
    rates = [[rate_of(work, clock) for work in works] for _ in range(turns + 1)]
    return np.array(rates[1:])


def race(ours: Work, theirs: Work, turns: int = 9) -> tuple[float, float, float]:
    """The median ratio of two rates of work, and the median rates."""
    rates = rates_in_turns([ours, theirs], turns)
    return float(np.median(rates[:, 0] / rates[:, 1])), *np.median(rates, axis=0)


def median_interval(ratios: np.ndarray) -> str:
    """The 95% interval of the median, which tells a real loss from chance."""
    low, high = scipy.stats.quantile_test(ratios).confidence_interval(0.95)
    return f"95%: {low:.3g} to {high:.3g}"


def ticks_row(what: str, ours: Work, theirs: Work, at_least: float, turns: int = 9) -> Row:
    rates = rates_in_turns([ours, theirs], turns)
    ratios = rates[:, 0] / rates[:, 1]
    first, second = np.median(rates, axis=0) / 1e6
    detail = f"{median_interval(ratios)}; {first:.3g} against {second:.3g} million user-ticks/s"
    return Row(what, np.median(ratios), at_least, detail=detail)


def batch(scenario: Scenario, steps: int, threads: int = 1) -> Work:
    """The bare simulator at the equilibrium, with its observations and rewards."""
    admission = solve_equilibrium(scenario).admission
    sim, actions = Simulator(scenario, ENVS, seed=0, threads=threads), np.repeat(admission[None], ENVS, axis=0)
    sim.reset(admission=admission)
    return lambda: scenario.ticks_per_step * sum(sim.step(actions).carried_load.sum() for _ in range(steps))


def simulator(game: Scenario) -> Iterator[Row]:
    keys, counters = np.random.default_rng(0), np.zeros(2**16, np.int64)
    table = keys.choice(terrain.terrain_of(game).ground.outcomes, CACHED_ENTRIES)

    def bare() -> float:
        yardsticks.bare_loop(table, keys.integers(2**64, dtype=np.uint64), 3 * 10**7, counters)
        return 3 * 10**7

    yield ticks_row("batch / bare compiled loop", batch(game, 30), bare, 0.25, turns=21)

    admission, plain = solve_equilibrium(game).admission, PlainSimulator(game, 4, seed=0)
    plain.arrive(admission, plain.durations)
    numpy: Work = lambda: sum(plain.tick(admission)[0].sum() for _ in range(15))  # noqa: E731
    yield ticks_row("batch / plain NumPy", batch(game, 30), numpy, 200)


def threads(game: Scenario) -> Iterator[Row]:
    """What a second thread gains, against what it gains in the same turn on work that is plainly parallel."""
    one, two, block = batch(game, 30), batch(game, 30, threads=2), bytes(2**26)
    if one() != two():
        raise AssertionError("threads changed the results")

    def hashing(workers: int) -> float:
        with ThreadPoolExecutor(workers) as pool:
            return len(list(pool.map(hashlib.sha256, [block] * 2)))  # which releases the GIL

    rates = rates_in_turns([two, one, lambda: hashing(2), lambda: hashing(1)], 101, time.perf_counter)
    ours = rates[:, 0] / rates[:, 1]
    control = rates[:, 2] / rates[:, 3]
    gains = f"two threads / one: {np.median(ours):.2f}, and the control {np.median(control):.2f}"
    detail = f"{median_interval(ours / control)}; {gains}"
    yield Row("gain of two threads / a parallel control's", np.median(ours / control), 0.85, detail=detail)


def family(game: Scenario) -> Iterator[Row]:
    """A batch of cities against the same draws, each filling a batch of its own, so that both do the same work."""
    mixed = Simulator("cities", ENVS)

    def play(sim: Simulator, steps: int) -> tuple[float, float]:
        """The processor seconds of a reset and of a step, once the processor's caches have filled."""
        began = time.process_time()
        sim.reset(seed=0)
        reset = time.process_time() - began
        each = sim.default_admission if sim.family else [sim.default_admission] * ENVS
        actions, seconds = np.array([day.mean(axis=0) for day in each]), []
        for _ in range(steps):
            began = time.process_time()
            sim.step(actions)
            seconds.append(time.process_time() - began)
        return reset, float(np.median(seconds[steps // 2 :]))

    play(mixed, 1)
    alone, times = [Simulator(draw, ENVS) for draw in mixed.scenarios], []
    for _ in range(3):
        times.append((play(mixed, EPISODE), np.mean([play(sim, 12) for sim in alone], axis=0)))
    reset, step = np.moveaxis(times, 2, 0)
    for what, seconds, at_least in (("stepping", step, 0.7), ("whole episodes", step + reset / EPISODE, None)):
        detail = "{:.1f} against {:.1f} µs a step".format(*np.median(seconds, axis=0) / ENVS * 1e6)
        yield Row(
            f"cities / its draws one by one, {what}", np.median(seconds[:, 1] / seconds[:, 0]), at_least, None, detail
        )
    yield Row("a new draw of cities, with its reset (ms)", np.median(reset[:, 0]) / ENVS * 1e3)


def draws(game: Scenario) -> Iterator[Row]:
    """In a process of its own, since a peak of memory is never forgotten."""
    program = """
import resource, scpf_env
from scpf_env.support.cache import cache_folder
sim = scpf_env.Simulator("cities", 50, seed=0)
for resets in (40, 160):
    for _ in range(resets):
        sim.reset()
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, len(list(cache_folder().glob("tables/*"))))
"""
    text = subprocess.run([sys.executable, "-c", program], check=True, stdout=subprocess.PIPE, text=True).stdout
    early, early_files, late, late_files = map(int, text.split())
    detail = f"{late / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB, {late_files - early_files} more tables"
    yield Row("peak memory after 10,000 draws / after 2000", late / early, at_most=1.1, detail=detail)


def peers(game: Scenario) -> Iterator[Row]:
    if rate := yardsticks.mobile_env_rate():
        ours = race(batch(game, 30), lambda: 1)[1]
        yield Row("batch / mobile-env (a different task)", ours / rate, detail=f"it ran {rate:.0f} user-ticks/s")


def sb3_episode(env: Any, actions: np.ndarray) -> Work:
    """This view resets itself, to the default admission, so the users that it carries must be counted."""

    def work() -> float:
        users = 0.0
        for _ in range(EPISODE):
            env.step(actions)
            users += env.result.carried_load.sum()
        return env.scenario.ticks_per_step * users

    return work


def views(game: Scenario) -> Iterator[Row]:
    """Each view plays whole episodes with the equilibrium's admission, and pays for its own resets."""
    from scpf_agents import SliceVecEnv

    equilibrium = solve_equilibrium(game)
    admission = equilibrium.admission.astype(np.float32)
    start = {"admission": equilibrium.admission}
    ticks_of_an_episode = EPISODE * game.ticks_per_step * equilibrium.carried_load.sum()

    def episodes(env: Any, actions: object, envs: int) -> Work:
        def work() -> float:
            env.reset(options=start)
            for _ in range(EPISODE):
                env.step(actions)
            return envs * ticks_of_an_episode

        return work

    work = episodes(scpf_env.parallel_env(game, EPISODE), dict(zip(game.agents, admission, strict=True)), 1)
    yield ticks_row("one PettingZoo env / its share of the batch", work, batch(game, 5), 0.6, turns=201)

    vector = scpf_env.SliceVectorEnv(ENVS, game, "slice_0", admission, max_cycles=EPISODE)
    work = episodes(vector, np.tile(admission[0], (ENVS, 1)), ENVS)
    yield ticks_row("Gymnasium vector view / batch", work, batch(game, EPISODE), 0.85, turns=31)

    sb3 = SliceVecEnv(game, ENVS, max_cycles=EPISODE, seed=0)
    sb3.reset()
    rows = np.tile(2 * admission - 1, (ENVS, 1))
    yield ticks_row("SB3 view, all slices / batch", sb3_episode(sb3, rows), batch(game, EPISODE), 0.85, turns=31)


def tables(game: Scenario) -> Iterator[Row]:
    """All slices, assisted and with a row for each sector, as `PerSectorPolicy` is trained."""
    from scpf_agents import SliceVecEnv

    env = SliceVecEnv(game, ENVS, max_cycles=EPISODE, seed=0, assisted=True, observation="sectors")
    env.reset()
    admission = solve_equilibrium(game).admission.clip(0.01, 0.99)
    logits = np.tile(scipy.special.logit(admission) / 4, (ENVS, 1)).astype(np.float32)
    yield ticks_row("SB3 view, assisted tables / batch", sb3_episode(env, logits), batch(game, EPISODE), 0.6, turns=21)


def solver(game: Scenario) -> Iterator[Row]:
    model = scpf_env.load_model("paper-game-queueing")
    np.testing.assert_allclose(yardsticks.take_turns_in_cvxpy(model), solve_equilibrium(model).carried_load, rtol=0.01)
    one_search: Work = lambda: bool(settle(Day([model])))  # noqa: E731
    ratio, ours, theirs = race(one_search, lambda: yardsticks.take_turns_in_cvxpy(model).any())
    yield Row("exact equilibrium / turns in CVXPY", ratio, 5, detail=f"{1e3 / ours:.0f} against {1e3 / theirs:.0f} ms")


def more_users(game: Scenario) -> Scenario:
    """Ten times the arrivals, and targets that let ten times as many in."""
    targets = [10 * s.normalized_btd_target - 9 for s in game.slices]
    pairs = zip(game.slices, targets, strict=True)
    return game.replace(slices=[s.replace(arrival_rate=10 * s.arrival_rate, normalized_btd_target=d) for s, d in pairs])


def more_sectors(game: Scenario) -> Scenario:
    """Arrivals and SLAW waypoints grow with the area."""
    network = game.network.replace(rings=LARGE_RINGS)
    growth, slices = network.num_sectors / game.num_sectors, []
    for slice_ in game.slices:
        mobility = slice_.mobility
        if mobility.model == "slaw":
            mobility = mobility.replace(waypoints=round(growth * mobility.waypoints))
        slices.append(slice_.replace(arrival_rate=growth * slice_.arrival_rate, mobility=mobility))
    return game.replace(network=network, slices=slices)


def bytes_per_user(scenario: Scenario) -> float:
    """All that a running batch holds, its tables and load model included, over the users present."""
    admission = solve_equilibrium(scenario).admission
    engine.engine_of.cache_clear()
    loads.models_of.cache_clear()
    terrain.forget_terrains()
    tracemalloc.start()
    sim = Simulator(scenario, ENVS, seed=0)
    out = sim.reset(admission=admission)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / out.carried_load.sum()


def scaling(game: Scenario) -> Iterator[Row]:
    for name, large in (("users", more_users(game)), ("sectors", more_sectors(game))):
        ratio, small_rate, large_rate = race(batch(game, 30), batch(large, 4))
        detail = f"{1e9 / large_rate:.1f} against {1e9 / small_rate:.1f} ns"
        yield Row(f"ten times the {name}: time per user-tick", ratio, at_most=1.5, detail=detail)
        small_bytes, large_bytes = bytes_per_user(game), bytes_per_user(large)
        detail = f"{large_bytes:.0f} against {small_bytes:.0f} bytes"
        yield Row(f"ten times the {name}: memory per user", large_bytes / small_bytes, at_most=1.5, detail=detail)


def memory(game: Scenario) -> Iterator[Row]:
    import resource

    env = scpf_env.parallel_env("tiny")
    actions, peaks = {agent: np.ones(4) for agent in env.possible_agents}, []
    for _ in range(10**6 // EPISODE):
        env.reset()
        while env.agents:
            env.step(actions)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    yield Row("peak memory after a million steps / after 2000", peaks[-1] / peaks[9], at_most=1.01)


def setup(game: Scenario) -> Iterator[Row]:
    """Whole new processes, from starting Python to the answer, with a cache folder of their own."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(code: str, scenario: Scenario) -> float:
            scpf_env.save_scenario(scenario, path := f"{folder}/scenario.toml")
            program = f"import scpf_env, scpf_baselines; game = scpf_env.load_scenario({path!r}); {code}"
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", program], env=os.environ | {"SCPF_CACHE_DIR": folder}, check=True)
            return time.perf_counter() - began

        solve, make = "scpf_baselines.solve_equilibrium(game)", "scpf_env.parallel_env(game)"
        yield Row("paper-game and its equilibrium, first time (s)", seconds(f"{make}; {solve}", game), at_most=30)
        yield Row("the same, warm (s)", min(seconds(f"{make}; {solve}", game) for _ in range(3)), at_most=2.5)
        yield Row("first reset, which compiles the simulator (s)", seconds(f"{make}.reset()", game))
        large, build = more_sectors(game), "scpf_env.load_model(game)"
        other = game.replace(network=game.network.replace(inter_site_distance=201))  # nothing but kernels is cached
        start, small_time, large_time = seconds("", game), seconds(build, other), seconds(build, large)
        growth = (large_time - start) / (small_time - start) * game.num_sectors / large.num_sectors
        detail = f"{large_time - start:.1f} against {small_time - start:.1f} s in all"
        yield Row("ten times the sectors: set-up per sector", growth, at_most=1.5, detail=detail)
        yield Row(
            f"the equilibrium of {large.num_sectors} sectors, given tables (s)", seconds(solve, large), at_most=30
        )


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    parts = (memory, simulator, threads, family, draws, views, tables, solver, scaling, setup, peers)
    sys.exit(run_parts(parts, sys.argv[1:], scpf_env.load_scenario("paper-game")))
