"""Our views and a stock environment of each kind, and a way to play any of them."""

import functools
import itertools

import gymnasium
import numpy as np
import pettingzoo
from gymnasium import spaces
from mpe2 import simple_spread_v4
from pettingzoo.utils.conversions import parallel_to_aec, parallel_to_aec_wrapper

import scpf_env

LENGTH = 6
NASH, GIVEN = "scpf_baselines:SliceVsNash-v0", "scpf_env:SliceVsOpponents-v0"
SLICE = {"share": 0.5, "normalized_btd_target": 8, "mean_sojourn": 20, "reciprocal_capacity": 0.1, "min_rate": 1}
FAMILY = {
    "network": {"kind": "queueing", "sectors": 3},
    "slices": [SLICE | {"arrival_rate": {"uniform": [0.2, 1]}}] * 2,
}
RICH = {"scenario": FAMILY, "sector_infos": True}  # new draws, and every info that there is


def spread(continuous, **settings):
    env = simple_spread_v4.parallel_env(N=2, max_cycles=LENGTH, continuous_actions=continuous, **settings)
    for agent, space in env.unwrapped.observation_spaces.items():  # uneven bounds, as ours are
        env.unwrapped.observation_spaces[agent] = spaces.Box(
            -99, np.linspace(99, 200, space.shape[0], dtype=space.dtype)
        )
    return env


def sb3_vector(make, **settings):
    from stable_baselines3.common.vec_env import DummyVecEnv

    return DummyVecEnv([functools.partial(make, **settings)] * 2)


def slice_vec_env(scenario, **settings):
    from scpf_agents import SliceVecEnv

    return SliceVecEnv(scenario, 2, max_cycles=LENGTH, **settings)


def by_id(name, **given):
    return functools.partial(gymnasium.make, name, max_episode_steps=LENGTH, **given)


def vector_by_id(name, **given):
    return functools.partial(gymnasium.make_vec, name, 2, max_episode_steps=LENGTH, **given)


def game(make, **given):
    return functools.partial(make, max_cycles=LENGTH, **given)


# By kind of environment: the stock one, and then our views.
VIEWS = {
    "single": [by_id("Pendulum-v1"), by_id(NASH, scenario="tiny"), by_id(GIVEN, **RICH)],
    "vector": [vector_by_id("Pendulum-v1"), vector_by_id(NASH, scenario="tiny"), vector_by_id(GIVEN, **RICH)],
    "parallel": [
        functools.partial(spread, True),
        game(scpf_env.parallel_env, scenario="tiny"),
        game(scpf_env.parallel_env, **RICH),
    ],
    "aec": [lambda **more: parallel_to_aec(spread(True, **more)), game(scpf_env.env, scenario="tiny")],
    "discrete": [functools.partial(spread, False), game(scpf_env.sector_env, scenario="tiny", levels=5)],
    "discrete aec": [
        lambda **more: parallel_to_aec_wrapper(spread(False, **more)),
        lambda **more: parallel_to_aec_wrapper(scpf_env.sector_env(FAMILY, 5, max_cycles=LENGTH, **more)),
    ],
    "sb3": [
        functools.partial(sb3_vector, by_id("Pendulum-v1")),
        functools.partial(slice_vec_env, "tiny"),
        functools.partial(slice_vec_env, **RICH),
        functools.partial(sb3_vector, by_id(NASH, scenario="tiny")),
    ],
}
PARALLEL, AEC = ("parallel", "discrete"), ("aec", "discrete aec")


def choose(space, step):
    """An action that depends on the step alone. Bounds are kept to, or else [0, 1]."""
    if isinstance(space, spaces.Box) and not space.is_bounded():
        space = spaces.Box(0, 1, space.shape, space.dtype)
    space.seed(step)
    return space.sample()


# Each of these plays on through an episode's end, and yields (observations are in their space, reward, ended).
def play_single(env):
    observation, _ = env.reset(seed=0)
    for step in itertools.count():
        seen = observation in env.observation_space
        observation, reward, terminated, truncated, _ = env.step(choose(env.action_space, step))
        yield seen, reward, truncated and not terminated
        if truncated:
            observation, _ = env.reset()


def play_vector(env):
    env.reset(seed=0)
    for step in itertools.count():
        observations, rewards, terminated, truncated, _ = env.step(choose(env.action_space, step))
        yield observations in env.observation_space, rewards, all(truncated) and not any(terminated)


def play_parallel(env):
    env.reset(seed=0)
    for step in itertools.count():
        observations, rewards, terminated, truncated, _ = env.step(
            {agent: choose(env.action_space(agent), step) for agent in env.agents}
        )
        seen = all(observations[agent] in env.observation_space(agent) for agent in observations)
        yield seen, list(rewards.values()), all(truncated.values()) and not any(terminated.values())
        if not env.agents:
            env.reset()


def play_aec(env):
    env.reset(seed=0)
    for step in itertools.count():
        turns = []
        for agent in env.agent_iter(len(env.agents)):
            observation, reward, terminated, truncated, _ = env.last()
            turns.append((observation in env.observation_space(agent), reward, truncated and not terminated))
            env.step(None if terminated or truncated else choose(env.action_space(agent), step))
        seen, rewards, ended = zip(*turns, strict=True)
        yield all(seen), rewards, all(ended)
        if not env.agents:
            env.reset()


def play_sb3(env):
    env.seed(0)
    env.reset()
    for step in itertools.count():
        observations, rewards, dones, infos = env.step(np.array([choose(env.action_space, step)] * env.num_envs))
        rows = [*observations, *(info["terminal_observation"] for info in infos if "terminal_observation" in info)]
        seen = all(row.shape == env.observation_space.shape for row in rows)
        yield seen, rewards, all(dones) and all(info.get("TimeLimit.truncated") for info in infos)


def play_torchrl(env):
    import torch

    env.set_seed(0)
    torch.manual_seed(0)
    for step in env.rollout(2 * LENGTH + 2, break_when_any_done=False).unbind(-1):
        after = step["next"]
        seen = all(after[key].shape == spec.shape for key, spec in env.observation_spec.items(True, True))
        rewards = torch.cat([after[key].flatten() for key in env.reward_keys])
        yield seen, rewards.tolist(), bool(after["truncated"].all() and not after["terminated"].any())


def player_of(env):
    libraries = {base.__module__.partition(".")[0] for base in type(env).__mro__}
    for play, is_its in (
        (play_torchrl, "torchrl" in libraries),
        (play_sb3, "stable_baselines3" in libraries and not isinstance(env, gymnasium.Env)),
        (play_vector, isinstance(env, gymnasium.vector.VectorEnv)),
        (play_parallel, isinstance(env, pettingzoo.ParallelEnv)),
        (play_aec, isinstance(env, pettingzoo.AECEnv)),
    ):
        if is_its:
            return play
    return play_single


def record(env, steps=2 * LENGTH + 2):
    seen, rewards, ended = zip(*itertools.islice(player_of(env)(env), steps), strict=True)
    env.close()
    return all(seen), [np.ravel(reward).tolist() for reward in rewards], np.flatnonzero(ended).tolist()


@functools.cache
def bare_rewards(make, prepare):
    return record(prepare(make()))[1]


def assert_as_good_as_stock(kind, wrap, prepare=lambda env: env, views=None):
    """Wrapped, our views must end when the stock one does, and keep every good property that it keeps."""

    def facts(make):
        (seen, rewards, ends), (_, again, _) = (record(wrap(prepare(make()))) for _ in range(2))
        kept, seeded = rewards == bare_rewards(make, prepare), slice(min(ends, default=LENGTH) + 1)
        return ends, {"in its space": seen, "repeatable": rewards[seeded] == again[seeded], "rewards kept": kept}

    (stock_ends, stock), *others = map(facts, views or VIEWS[kind])
    for ends, ours in others:
        assert ends == stock_ends, f"ends at {ends}, and the stock one at {stock_ends}"
        assert all(ours[fact] for fact in stock if stock[fact]), f"{ours}, but the stock one has {stock}"
