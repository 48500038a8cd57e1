"""Every view goes through TorchRL's wrappers and the transforms for vectors of numbers, beside a stock environment."""

import gymnasium
import pytest

from tests.integrations.beside_stock import VIEWS, assert_as_good_as_stock

pytestmark = [pytest.mark.integration, pytest.mark.filterwarnings("ignore")]


def for_torchrl(env):
    from torchrl import envs

    if hasattr(env, "num_envs"):  # TorchRL takes no vector that resets on the next step
        spec, mode = env.spec, {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}
        env = gymnasium.make_vec(spec, **mode if hasattr(env, "simulator") else {"vector_kwargs": mode})
    if not hasattr(env, "possible_agents"):
        return envs.GymWrapper(env)
    return envs.PettingZooWrapper(env, categorical_actions=False, use_mask=hasattr(env, "last"), seed=0)


def seen(env):
    return [key for key in env.observation_spec.keys(True, True) if "observation" in (key, key[-1])]


def beside(key, name):
    return name if isinstance(key, str) else (*key[:-1], name)


# By transform, its arguments for an environment. The rest are for images, robots, text, modules or replay buffers.
TRANSFORMS = {
    "BinarizeReward": lambda env: {"in_keys": env.reward_keys},
    "CatFrames": lambda env: {"N": 3, "dim": -1, "in_keys": seen(env), "reset_key": "_reset"},
    "CatTensors": lambda env: {"in_keys": seen(env)[:1], "out_key": beside(seen(env)[0], "joined")},
    "ClipTransform": lambda env: {"in_keys": seen(env), "low": -1.0, "high": 1.0},
    "DeviceCastTransform": lambda env: {"device": "cpu"},
    "DoubleToFloat": lambda env: {},
    "FiniteTensorDictCheck": lambda env: {},
    "FrameSkipTransform": lambda env: {"frame_skip": 2},
    "InitTracker": lambda env: {},
    "ObservationNorm": lambda env: {"loc": 1.0, "scale": 2.0, "in_keys": seen(env)},
    "RemoveEmptySpecs": lambda env: {},
    "RenameTransform": lambda env: {"in_keys": seen(env), "out_keys": [beside(key, "seen") for key in seen(env)]},
    "RewardClipping": lambda env: {"clamp_min": -0.01, "clamp_max": 0.01, "in_keys": env.reward_keys},
    "RewardScaling": lambda env: {"loc": 0.0, "scale": 0.1, "in_keys": env.reward_keys},
    "RewardSum": lambda env: {"in_keys": env.reward_keys, "reset_keys": ["_reset"] * len(env.reward_keys)},
    "SignTransform": lambda env: {"in_keys": env.reward_keys},
    "StepCounter": lambda env: {"max_steps": 4},
    "TimeMaxPool": lambda env: {"in_keys": seen(env), "T": 2, "reset_key": "_reset"},
    "TrajCounter": lambda env: {},
    "UnaryTransform": lambda env: {"in_keys": seen(env), "out_keys": seen(env), "fn": lambda values: values.tanh()},
    "UnsqueezeTransform": lambda env: {"dim": -1, "in_keys": seen(env)},
    "VecNormV2": lambda env: {"in_keys": seen(env)},
}
KINDS = ["single", "vector", "parallel", "discrete"]


@pytest.mark.parametrize("kind", [*KINDS, "aec"])
def test_the_specs_describe_what_comes_out(kind):
    from torchrl.envs import check_env_specs

    for make in VIEWS[kind]:
        check_env_specs(for_torchrl(make()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_transform_works_as_on_a_stock_environment(kind, name):
    from torchrl.envs import transforms

    if (kind, name) == ("discrete", "FrameSkipTransform"):
        pytest.skip("it takes only one group of agents, and every slice is a group")

    def wrap(env):
        return transforms.TransformedEnv(env, getattr(transforms, name)(**TRANSFORMS[name](env)))

    assert_as_good_as_stock(kind, wrap, for_torchrl, VIEWS[kind][:2])


def test_sector_agents_are_grouped_by_slice():
    groups = for_torchrl(VIEWS["discrete"][1]()).group_map
    assert groups == {f"slice_{v}": [f"slice_{v}_{b}" for b in range(4)] for v in range(2)}
