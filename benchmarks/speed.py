"""The speed targets, as ratios within one run: `make bench`, or `python -m benchmarks.speed [PART]...`.

The two sides of a ratio are timed in turns and the median ratio is reported, so a machine that slows down for a while
slows both. Run it when nothing else is running. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import scpf_env
from benchmarks import yardsticks
from benchmarks.plain_numpy import PlainSimulator
from scpf_baselines import solve_equilibrium
from scpf_env import Scenario, Simulator
from scpf_env.model import loads, terrain
from scpf_env.simulation import engine

ENVS, EPISODE = 64, 200
LARGE_RINGS = 8  # 651 sectors: the first hexagon with ten times paper-game's 57

Work = Callable[[], float]  # does some work and returns how much


class Row(NamedTuple):
    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def missed(self) -> bool:
        return not (self.at_least or 0) <= self.value <= (self.at_most or np.inf)

    def __str__(self) -> str:
        target = f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}" if self.at_most else ""
        return f"{self.what:<52}{self.value:>10.3g}  {target:<8}{'MISSED' if self.missed else '':<7}{self.detail}"


def race(ours: Work, theirs: Work, turns: int = 9) -> tuple[float, float, float]:
    """The median ratio of two rates of work, and the median rates."""

    def rate(work: Work) -> float:
        began = time.perf_counter()
        return work() / (time.perf_counter() - began)

    rates = np.array([(rate(ours), rate(theirs)) for _ in range(turns + 1)][1:])
    return float(np.median(rates[:, 0] / rates[:, 1])), *np.median(rates, axis=0)


def ticks_row(what: str, ours: Work, theirs: Work, at_least: float, turns: int = 9) -> Row:
    ratio, first, second = race(ours, theirs, turns)
    return Row(what, ratio, at_least, detail=f"{first / 1e6:.3g} against {second / 1e6:.3g} million user-ticks/s")


def batch(scenario: Scenario, steps: int, threads: int = 1) -> Work:
    """The bare simulator at the equilibrium, with its observations and rewards."""
    admission = solve_equilibrium(scenario).admission
    sim, actions = Simulator(scenario, ENVS, seed=0, threads=threads), np.repeat(admission[None], ENVS, axis=0)
    sim.reset(admission=admission)
    return lambda: scenario.ticks_per_step * sum(sim.step(actions).carried_load.sum() for _ in range(steps))


def simulator(game: Scenario) -> Iterator[Row]:
    table, counters = terrain.terrain_of(game).ground.outcomes, np.zeros(2**16, np.int64)
    keys = np.random.default_rng(0)

    def bare() -> float:
        yardsticks.bare_loop(table, keys.integers(2**64, dtype=np.uint64), 10**7, counters)
        return 10**7

    yield ticks_row("batch / bare compiled loop", batch(game, 30), bare, 0.25)

    admission, plain = solve_equilibrium(game).admission, PlainSimulator(game, 4, seed=0)
    plain.arrive(admission, plain.durations)
    numpy: Work = lambda: sum(plain.tick(admission)[0].sum() for _ in range(15))  # noqa: E731
    yield ticks_row("batch / plain NumPy", batch(game, 30), numpy, 200)

    one, two = batch(game, 30), batch(game, 30, threads=2)
    if one() != two():
        raise AssertionError("threads changed the results")
    yield ticks_row("two threads / one", two, one, 1.7, turns=21)


def peers(game: Scenario) -> Iterator[Row]:
    if rate := yardsticks.mobile_env_rate():
        ours = race(batch(game, 30), lambda: 1)[1]
        yield Row("batch / mobile-env (a different task)", ours / rate, detail=f"it ran {rate:.0f} user-ticks/s")


def views(game: Scenario) -> Iterator[Row]:
    """Each view plays whole episodes at the equilibrium, and pays for its own resets."""
    from scpf_agents.vec_env import SliceVecEnv

    eq = solve_equilibrium(game)
    admission, start = eq.admission.astype(np.float32), {"admission": eq.admission}
    episode = EPISODE * game.ticks_per_step * eq.carried_load.sum()
    single = scpf_env.parallel_env(game, EPISODE)
    vector = scpf_env.SliceVectorEnv(ENVS, game, "slice_0", admission, max_cycles=EPISODE)
    sb3 = SliceVecEnv(game, ENVS, max_cycles=EPISODE, seed=0)
    sb3.set_options(start)
    sb3.reset()

    def episodes(reset: Callable[[], object], step: Callable[..., object], actions: object, envs: int) -> Work:
        def work() -> float:
            reset()
            for _ in range(EPISODE):
                step(actions)
            return envs * episode

        return work

    by_agent = dict(zip(game.agents, admission, strict=True))
    work = episodes(lambda: single.reset(options=start), single.step, by_agent, 1)
    yield ticks_row("one PettingZoo env / its share of the batch", work, batch(game, 5), 0.6, turns=41)
    work = episodes(lambda: vector.reset(options=start), vector.step, np.tile(admission[0], (ENVS, 1)), ENVS)
    yield ticks_row("Gymnasium vector view / batch", work, batch(game, EPISODE), 0.85)
    work = episodes(lambda: sb3.set_options(start), sb3.step, np.tile(2 * admission - 1, (ENVS, 1)), ENVS)
    yield ticks_row("SB3 view, all slices / batch", work, batch(game, EPISODE), 0.85)


def solver(game: Scenario) -> Iterator[Row]:
    model = scpf_env.load_model("paper-game-queueing")
    np.testing.assert_allclose(yardsticks.take_turns_in_cvxpy(model), solve_equilibrium(model).carried_load, rtol=0.01)
    ratio, ours, theirs = race(
        lambda: bool(solve_equilibrium(model)), lambda: yardsticks.take_turns_in_cvxpy(model).any()
    )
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
        large, tables = more_sectors(game), "scpf_env.load_model(game)"
        other = game.replace(network=game.network.replace(inter_site_distance=201))  # nothing but kernels is cached
        start, small_time, large_time = seconds("", game), seconds(tables, other), seconds(tables, large)
        growth = (large_time - start) / (small_time - start) * game.num_sectors / large.num_sectors
        detail = f"{large_time - start:.1f} against {small_time - start:.1f} s in all"
        yield Row("ten times the sectors: set-up per sector", growth, at_most=1.5, detail=detail)
        yield Row(
            f"the equilibrium of {large.num_sectors} sectors, given tables (s)", seconds(solve, large), at_most=30
        )


PARTS = {part.__name__: part for part in (memory, simulator, views, solver, scaling, setup, peers)}


def main(names: list[str]) -> int:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    game, missed = scpf_env.load_scenario("paper-game"), False
    for name in names or PARTS:
        for row in PARTS[name](game):
            print(row, flush=True)
            missed |= row.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
