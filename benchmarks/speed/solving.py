"""The speed of the solvers: for admission under BTD targets, for admission under outage targets, and for bids."""

import functools
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from unittest import mock

import numpy as np

import scpf_env
from benchmarks.rows import Row
from benchmarks.speed import yardsticks
from benchmarks.speed.simulating import GAMES
from benchmarks.speed.timing import cpu_seconds, median_row, rates_in_turns, repeated, size
from scpf_baselines import solve_bids, solve_day, solve_equilibrium
from scpf_baselines.equilibrium import Day, settle
from scpf_env.envs import BiddingEpisodes, BiddingSimulator, BidEncoding
from scpf_env.support import FloatArray
from tests.oracles.slsqp_bids import slsqp_equilibrium


def solver() -> Iterator[Row]:
    model = scpf_env.load_model("paper-game-queueing")
    np.testing.assert_allclose(yardsticks.take_turns_in_cvxpy(model), solve_equilibrium(model).carried_load, rtol=0.01)
    one_search = repeated(lambda: settle(Day([model])), 1)
    in_cvxpy = repeated(lambda: yardsticks.take_turns_in_cvxpy(model), 1)
    ours, theirs = rates_in_turns([one_search, in_cvxpy], 9)
    yield median_row("one search for the equilibrium (ms)", 1e3 / ours, key="search")
    yield median_row("its speed / that of turns in CVXPY", ours / theirs, at_least=5, key="cvxpy")


def first_and_second_time(solve: Callable[[], object]) -> tuple[float, float]:
    """Return the CPU seconds of a solve with an empty cache of results, and those of the same solve again."""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, SCPF_CACHE_DIR=folder):
        return cpu_seconds(solve), cpu_seconds(solve)


def outage_solver() -> Iterator[Row]:
    """The times leave out the channel tables and compiling, which an untimed solve has done."""
    services = scpf_env.load_scenario("services")
    admission = solve_equilibrium(services).admission
    for sharing in ("scpf", "gps", "ss")[: size(3)]:
        model = scpf_env.load_model(services.replace(sharing=sharing))
        first, second = first_and_second_time(functools.partial(solve_equilibrium, model))
        detail = f"{second:.2f} s from the cache"
        yield Row(f"solving services under {sharing} (s)", first, at_most=20, detail=detail, key=f"services_{sharing}")

    model = scpf_env.load_model(services)
    seconds = [cpu_seconds(lambda: model.outage(admission)) for _ in range(size(9))]
    yield Row("one call of LoadModel.outage (ms)", 1e3 * np.median(seconds), key="outage_call")

    variants = [services.replace(name=f"variant-{index}") for index in range(size(3))]
    seconds = [cpu_seconds(functools.partial(scpf_env.Simulator, variant, 1)) for variant in variants]
    yield Row("a simulator for a new variant of services (s)", np.median(seconds), key="services_simulator")


def outage_day() -> Iterator[Row]:
    services = scpf_env.load_scenario("services")
    solve_equilibrium(services)  # which compiles the solver
    periods = [{"arrival_factor": factor} for factor in (0.5, 1.5, 1.2, 0.8)[: size(4)]]
    day = services.replace(period_duration=1800, slices=[slice_.replace(periods=periods) for slice_ in services.slices])
    scpf_env.load_model(day)
    first, _ = first_and_second_time(lambda: solve_day(day))
    yield Row("solving services with four periods (s)", first, key="services_day")


def largest_error(bids: FloatArray, exact: FloatArray) -> float:
    """Return the largest error of a bid, as a part of that bid."""
    made = exact > 0
    return float(np.abs(bids[made] / exact[made] - 1).max())


def bid_solver() -> Iterator[Row]:
    """Both solve one state at a time, which forgoes the gain from a batch. `solve_bids` must be no less accurate."""
    simulator = BiddingSimulator("paper-game", GAMES, seed=0)
    states = BidEncoding(BiddingEpisodes(simulator, sys.maxsize, None, None, "scpf", "all", None))
    states.reset(None, None)
    shares = states.episodes.shares[0]

    ratios = []
    errors = []
    for demand in states.demand[: size(8)]:
        exact = solve_bids(demand, shares, tolerance=1e-13)
        began = time.process_time()
        theirs = slsqp_equilibrium(demand, shares, tolerance=1e-4)
        their_seconds = time.process_time() - began
        errors.append(largest_error(theirs, exact))

        solve = functools.partial(solve_bids, demand, shares, tolerance=errors[-1] / 10)
        assert largest_error(solve(), exact) <= errors[-1]
        ratios.append(their_seconds / cpu_seconds(solve, 20))
    detail = f"bids within {np.median(errors):.0e}"
    yield Row("the speed of solve_bids / that of SLSQP", np.median(ratios), at_least=100, detail=detail, key="slsqp")

    # Larger networks are made by joining the sectors of several states.
    copies = (16, 64, 256)
    rng = np.random.default_rng(0)
    times = []
    for count in copies:
        demand = np.concatenate([states.demand[rng.integers(GAMES, size=4)] for _ in range(count)], axis=-1)
        solve = functools.partial(solve_bids, demand, shares)
        times.append(min(cpu_seconds(solve) for _ in range(size(5))))
    exponent = np.polyfit(np.log(copies), np.log(times), 1)[0]
    detail = f"from {57 * copies[0]} to {57 * copies[-1]} sectors; 1 is linear"
    yield Row("solve_bids, its time's exponent in the sectors", exponent, at_most=1.2, detail=detail)
