"""A Gymnasium spec remakes the environment as it now is, however that was made or wrapped."""

import copy
import functools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import RecordEpisodeStatistics

from scpf_env import SliceEnv

NASH, GIVEN = "scpf_baselines:SliceVsNash-v0", "scpf_env:SliceVsOpponents-v0"
MAKERS = {
    "bare": gymnasium.make,
    "limited": functools.partial(gymnasium.make, max_episode_steps=9),
    "wrapped": lambda name, **more: RecordEpisodeStatistics(gymnasium.make(name, **more)),
    "vector": functools.partial(gymnasium.make_vec, num_envs=2, max_episode_steps=9),
}


def rewards(env):
    """Those of one episode, with everyone admitted."""
    env.reset(seed=0)
    found = []
    while len(found) < 300:
        _, reward, _, ended, _ = env.step(np.ones(env.action_space.shape))
        found.append(np.ravel(reward)[0])
        if np.all(ended):
            break
    return found


def saved(env):
    return EnvSpec.from_json(env.spec.to_json())


def remade(env):
    return (gymnasium.make if isinstance(env, gymnasium.Env) else gymnasium.make_vec)(saved(env))


@pytest.mark.parametrize("name", [NASH, GIVEN])
@pytest.mark.parametrize(("asked", "steps"), [(None, 200), (5, 5), (230, 230), (-1, 300)])
def test_the_length_holds_when_a_tool_wraps_make(monkeypatch, name, asked, steps):
    monkeypatch.setattr(gymnasium, "make", functools.partial(lambda make, *a, **k: make(*a, **k), gymnasium.make))
    env = gymnasium.make(name, scenario="tiny", max_episode_steps=asked)
    assert len(rewards(env)) == len(rewards(remade(env))) == steps
    assert (env is env.unwrapped) == (asked in (None, -1)), "a wrapper would hide the attributes"


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(("asked", "steps"), [(None, 200), (5, 5), (230, 230), (-1, 300)])
def test_a_saved_spec_takes_a_new_length(make, asked, steps):
    assert len(rewards(make(saved(gymnasium.make(NASH, scenario="tiny")), max_episode_steps=asked))) == steps


@pytest.mark.parametrize("steps", [None, 230])
def test_the_arguments_in_a_spec_make_the_same_length_by_any_route(steps):
    spec = saved(gymnasium.make(GIVEN, scenario="tiny", max_episode_steps=steps))
    routes = [gymnasium.make(GIVEN, **spec.kwargs), SliceEnv(**spec.kwargs), gymnasium.make_vec(spec, 1, "sync")]
    assert {len(rewards(env)) for env in routes} == {steps or 200}


def test_the_spec_of_a_looped_vector_keeps_a_long_episode():
    assert len(rewards(remade(gymnasium.make_vec(NASH, 1, "sync", scenario="tiny", max_cycles=230)))) == 230


@pytest.mark.parametrize("name", [NASH, GIVEN])
@pytest.mark.parametrize("maker", MAKERS)
def test_settings_assigned_later_reach_the_spec(name, maker):
    env = MAKERS[maker](name, scenario="tiny", prices=[3, 3])
    assert env.spec == saved(env)  # from here on, a wrapper keeps its copy
    changes = [("max_cycles", 7), ("opponents", np.zeros((2, 4))), ("prices", np.zeros(2)), ("max_cycles", 12)]
    for setting, value in [*changes, ("prices", None), ("opponents", None)]:
        before = rewards(env)
        setattr(env.unwrapped, setting, value)
        assert rewards(remade(env)) == rewards(env) != before
        assert env.spec.max_episode_steps == len(rewards(env))
    env.unwrapped.render_mode = "ansi"
    assert remade(env).render_mode == "ansi"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_an_environment_has_a_spec_of_its_own(clone):
    twin = clone(env := gymnasium.make(NASH, scenario="tiny"))
    twin.prices, env.prices = [1, 2], [3, 4]
    assert (twin.spec.kwargs["prices"], env.spec.kwargs["prices"]) == ([1, 2], [3, 4])


def test_a_copy_of_a_spec_can_be_edited_and_is_pickled_without_its_environment():
    spec = copy.deepcopy((env := gymnasium.make(NASH, scenario="tiny")).spec)
    spec.kwargs["scenario"] = "micro"
    assert (gymnasium.make(spec).unwrapped.scenario.name, env.spec.kwargs["scenario"]) == ("micro", "tiny")
    assert pickle.loads(pickle.dumps(spec)) == spec and b"Simulator" not in pickle.dumps(spec)
