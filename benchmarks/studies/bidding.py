"""The targets of the bidding game: `python -m benchmarks.studies.bidding [PART...]`.

Times are CPU times on one thread, and each ratio is of two things that are timed in turns. Regrets are those of a
default `evaluate_bids`, for training seed 1000, which no setting was chosen with. The exit status is 1 if a target is
missed.
"""

import functools
import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import scpf_agents
import scpf_baselines
import scpf_env
from benchmarks.rows import Row, run_parts
from scpf_env.envs import BiddingEpisodes, BiddingSimulator, BidEncoding, Observe
from scpf_env.support import FloatArray
from tests.oracles.slsqp_bids import slsqp_equilibrium

CELLULAR = ("paper-game", "campus", "rush-hour", "underdog", "low-latency")
TRAINING_STEPS = 100_000
GAMES = 64  # in a batch that is timed


def new_model(scenario: str, observe: Observe, seed: int) -> PPO:
    """Return the model of docs/bidding.md."""
    env = VecNormalize(scpf_agents.BiddingVecEnv(scenario, num_games=32, observe=observe), norm_obs=False, gamma=0)
    gaussian = {"exploration": "gaussian", "log_std_init": -1.8}
    settings = {"n_steps": 8, "batch_size": 96, "n_epochs": 2, "gamma": 0, "ent_coef": 0.005, "seed": seed}
    return PPO(scpf_agents.PerSectorPolicy, env, lambda left: 3e-3 * left, policy_kwargs=gaussian, **settings)


def timesteps_for(model: PPO, steps: int) -> int:
    """Return how many timesteps Stable-Baselines3 counts for some steps of the game: one for each slice."""
    return steps * len(model.env.agents)


def seconds(work: Callable[[], object], times: int = 1) -> float:
    """Return the mean CPU time of a call."""
    began = time.process_time()
    for _ in range(times):
        work()
    return (time.process_time() - began) / times


def new_batch(scenario: str) -> BidEncoding:
    simulator = BiddingSimulator(scenario, GAMES, seed=0)
    batch = BidEncoding(BiddingEpisodes(simulator, sys.maxsize, None, None, "scpf", "all", None))
    batch.reset(None, None)
    return batch


def speed_ratio(scenario: str) -> float:
    """Return the speed of `BiddingVecEnv`, with all its infos, over that of the bare simulator on the same episodes."""
    bare = scpf_env.Simulator(scenario, GAMES, seed=0)
    bare.reset()
    env = scpf_agents.BiddingVecEnv(scenario, GAMES, seed=0, max_cycles=sys.maxsize)
    env.reset()
    actions = np.random.default_rng(0).normal(0, 0.2, (env.num_envs, bare.scenario.num_sectors)).astype(np.float32)
    default = bare.default_admission

    def step_bare() -> None:
        period = bare.time // (bare.scenario.period_duration or 1) % len(default)
        bare.step(default[period])

    ratios = [seconds(step_bare, 20) / seconds(lambda: env.step(actions), 20) for _ in range(25)]
    return float(np.median(ratios))


def speed() -> Iterator[Row]:
    """The target is for the default scenario. With fewer users the simulator is quicker, but bidding is not."""
    yield Row("Batch of 64 over the bare simulator, paper-game", speed_ratio("paper-game"), at_least=0.6)
    for scenario in CELLULAR[1:]:
        yield Row(f"Batch of 64 over the bare simulator, {scenario}", speed_ratio(scenario))


def largest_error(bids: FloatArray, exact: FloatArray) -> float:
    """Return the largest error of a bid, as a part of that bid."""
    return float(np.abs(bids[exact > 0] / exact[exact > 0] - 1).max())


def solver() -> Iterator[Row]:
    """Both solve one state at a time, which forgoes the gain from a batch. `solve_bids` must be no less accurate."""
    batch = new_batch("paper-game")
    shares = batch.episodes.shares[0]
    ratios = []
    errors = []
    for demand in batch.demand[:8]:
        exact = scpf_baselines.solve_bids(demand, shares, tolerance=1e-13)
        began = time.process_time()
        theirs = slsqp_equilibrium(demand, shares, tolerance=1e-4)
        their_seconds = time.process_time() - began
        errors.append(largest_error(theirs, exact))

        solve = functools.partial(scpf_baselines.solve_bids, demand, shares, tolerance=errors[-1] / 10)
        assert largest_error(solve(), exact) <= errors[-1]
        ratios.append(their_seconds / seconds(solve, 20))
    detail = f"bids within {np.median(errors):.0e}"
    yield Row("solve_bids, times as fast as SLSQP", float(np.median(ratios)), at_least=100, detail=detail)

    # Larger networks are made by joining the sectors of several states.
    sizes = (16, 64, 256)
    rng = np.random.default_rng(0)
    times = []
    for size in sizes:
        demand = np.concatenate([batch.demand[rng.integers(GAMES, size=4)] for _ in range(size)], axis=-1)
        times.append(min(seconds(functools.partial(scpf_baselines.solve_bids, demand, shares)) for _ in range(5)))
    exponent = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    detail = f"from {57 * sizes[0]} to {57 * sizes[-1]} sectors; 1 is linear"
    yield Row("solve_bids, its time's exponent in the sectors", exponent, at_most=1.2, detail=detail)


def regret_row(what: str, scenario: str, policy: object, at_most: float | None = None, note: str = "") -> Row:
    result = scpf_baselines.evaluate_bids(scenario, policy)
    detail = f"regrets {result.regret.round(4)} ± {result.regret_ci.max():.4f}, BTD {result.btd_ratio.round(3)}{note}"
    return Row(f"Largest regret, {scenario}, {what}", result.regret.max(), at_most=at_most, detail=detail)


def baselines() -> Iterator[Row]:
    for scenario in CELLULAR:
        for name in ("scpf", "myopic", "nash"):
            yield regret_row(name, scenario, name)


def learning() -> Iterator[Row]:
    """With all slices' users observed the goal is 0.005. With only a slice's own there is no target."""
    for observe, at_most in (("all", 0.02), ("own", None)):
        for scenario in CELLULAR:
            model = new_model(scenario, observe, seed=1000)
            cost = seconds(functools.partial(model.learn, timesteps_for(model, TRAINING_STEPS)))
            yield regret_row(f"PPO, {observe}", scenario, model, at_most, f", {cost:.0f} s of CPU")


if __name__ == "__main__":
    torch.set_num_threads(1)
    sys.exit(run_parts([speed, solver, baselines, learning], sys.argv[1:]))
