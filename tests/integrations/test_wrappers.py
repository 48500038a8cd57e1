"""Every view goes through every wrapper that applies to it, beside a stock environment of the same kind.

Whatever holds of the wrapped stock environment must hold of ours. Each library's wrappers are all either played here
or listed as not applying, so a new one fails `test_no_wrapper_is_left_out` until it is sorted.
"""

import importlib

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium import wrappers as single

from tests.integrations.beside_stock import AEC, LENGTH, PARALLEL, VIEWS, assert_as_good_as_stock, choose, record

ONE = np.float32(1)
HEAVY = pytest.mark.integration

pytestmark = pytest.mark.filterwarnings("ignore")


def doubled(space):
    return spaces.Box(2 * space.low, 2 * space.high)


def own(space, env):
    return space(env.possible_agents[0]) if callable(space) else space


def nothing(env):
    return 0 * choose(own(env.action_space, env), 0)


# By wrapper, its arguments after the environment, or a function that gives them for an environment.
SHARED = {
    "ClipAction": (),
    "ClipReward": (-1.0, 1.0),
    "DtypeObservation": (np.float64,),
    "FlattenObservation": (),
    "NormalizeObservation": (),
    "NormalizeReward": (),
    "RecordEpisodeStatistics": (),
    "RescaleAction": (-ONE, ONE),
    "RescaleObservation": (-ONE, ONE),
    "TransformReward": (np.tanh,),
}
GYMNASIUM = SHARED | {
    "Autoreset": (),
    "DelayObservation": (2,),
    "DiscretizeAction": (3,),
    "DiscretizeObservation": (3, True),
    "FrameStackObservation": (3,),
    "MaxAndSkipObservation": (2,),
    "OrderEnforcing": (),
    "PassiveEnvChecker": (),
    "RepeatAction": (2,),
    "ReshapeObservation": lambda env: [(1, *env.observation_space.shape)],
    "StickyAction": (0.5,),
    "TimeAwareObservation": (),
    "TimeLimit": (3,),
    "TransformAction": lambda env: (lambda action: action / 2, doubled(env.action_space)),
    "TransformObservation": lambda env: (lambda seen: 2 * seen, doubled(env.observation_space)),
}
GYMNASIUM_VECTOR = SHARED | {
    "DictInfoToList": (),
    "ReshapeObservation": lambda env: [(1, *env.single_observation_space.shape)],
    "TransformAction": (lambda actions: actions / 2,),
    "TransformObservation": (lambda seen: seen / 2,),
    "VectorizeTransformAction": (single.ClipAction,),
    "VectorizeTransformObservation": (single.FlattenObservation,),
    "VectorizeTransformReward": (single.TransformReward, np.tanh),
}
ZOO_BOTH = {
    "AgentIndicator{}V1": (),
    "ClipReward{}V1": (),
    "DelayObservation{}V1": (2,),
    "DtypeObservation{}V1": (np.float64,),
    "FlattenObservation{}V1": (),
    "FrameSkip{}V1": (2,),
    "MaxObservation{}V1": (2,),
    "MultiEpisode{}Env": (2,),
    "NanNoop{}V1": lambda env: [nothing(env)],
    "NanRandom{}V1": (),
    "NanZeros{}V1": (),
    "PadActionSpace{}V1": (),
    "PadObservations{}V1": (),
    "RescaleObservation{}V1": (),
    "ReshapeObservation{}V1": lambda env: [(1, *env.observation_space(env.possible_agents[0]).shape)],
    "ScaleAction{}V1": (0.5,),
    "StickyAction{}V1": (0.5,),
    "Base{}Wrapper": (),
}
ZOO_PARALLEL = {name.format("Parallel"): arguments for name, arguments in ZOO_BOTH.items()} | {
    "BlackDeathParallelV4": (),
    "FrameStackV3": (3,),
}
ZOO_AEC = {name.format(""): arguments for name, arguments in ZOO_BOTH.items()} | {
    "AssertOutOfBoundsWrapper": (),
    "ClipOutOfBoundsWrapper": (),
    "OrderEnforcingWrapper": (),
}
SB3_VECTOR = {"VecCheckNan": (True,), "VecFrameStack": (3,), "VecMonitor": (), "VecNormalize": ()}
SUPERSUIT = {
    "action_lambda_v1": (lambda action, space: action, lambda space: space),
    "agent_indicator_v0": (),
    "clip_actions_v0": (),
    "clip_reward_v0": (),
    "delay_observations_v0": (2,),
    "dtype_v0": (np.float64,),
    "flatten_v0": (),
    "frame_skip_v0": (2,),
    "frame_stack_v1": (3,),
    "frame_stack_v2": (3,),
    "max_observation_v0": (2,),
    "nan_noop_v0": lambda env: [nothing(env)],
    "nan_random_v0": (),
    "nan_zeros_v0": (),
    "normalize_obs_v0": (),
    "observation_lambda_v0": (lambda seen, space: 2 * seen, doubled),
    "pad_action_space_v0": (),
    "pad_observations_v0": (),
    "reshape_v0": lambda env: [(1, *own(env.observation_space, env).shape)],
    "reward_lambda_v0": (np.tanh,),
    "scale_actions_v0": (0.5,),
    "sticky_actions_v0": (0.5,),
}
SUPERSUIT_VECTORS = {"gym_vec_env_v0": (2,), "stable_baselines3_vec_env_v0": (2,)}
CONTINUOUS_ONLY = ("ScaleAction", "NanZeros", "ClipOutOfBounds", "clip_actions", "scale_actions")
MULTI_AGENT_ONLY = ("agent_indicator", "pad_")


def cases(module, table, kinds, *marks):
    return [
        pytest.param(kind, module, name, arguments, id=f"{kind}-{module}.{name}", marks=marks)
        for kind in kinds
        for name, arguments in table.items()
        if not ("discrete" in kind and name.startswith(CONTINUOUS_ONLY))
        and not (kind == "single" and name.startswith(MULTI_AGENT_ONLY))
    ]


def find(module, name):
    if not hasattr(module := importlib.import_module(module), name):
        pytest.skip(f"this version has no {name}")
    return getattr(module, name)


@pytest.mark.parametrize(
    ("kind", "module", "name", "arguments"),
    [
        *cases("gymnasium.wrappers", GYMNASIUM, ["single"]),
        *cases("gymnasium.wrappers.vector", GYMNASIUM_VECTOR, ["vector"]),
        *cases("pettingzoo.utils.wrappers", ZOO_PARALLEL, PARALLEL),
        *cases("pettingzoo.utils.wrappers", ZOO_AEC, AEC),
        *cases("pettingzoo.utils", {"parallel_to_aec": ()}, PARALLEL),
        *cases("pettingzoo.utils", {"aec_to_parallel": ()}, AEC),
        *cases("stable_baselines3.common.monitor", {"Monitor": ()}, ["single"]),
        *cases("stable_baselines3.common.vec_env", SB3_VECTOR, ["sb3"]),
        *cases("supersuit", SUPERSUIT, ["single", *PARALLEL, *AEC], HEAVY),
        *cases("supersuit", SUPERSUIT_VECTORS, ["single"], HEAVY),
    ],
)
def test_a_wrapper_works_as_on_a_stock_environment(kind, module, name, arguments):
    wrapper = find(module, name)

    def wrap(env):
        given = arguments(env) if callable(arguments) else arguments
        return wrapper(env, given[0], func=given[1]) if name == "VectorizeTransformReward" else wrapper(env, *given)

    assert_as_good_as_stock(kind, wrap)


@HEAVY
@pytest.mark.parametrize("kind", PARALLEL)
@pytest.mark.parametrize("processes", [0, 2])
def test_supersuit_joins_copies(kind, processes):
    import supersuit

    shapes = []
    for make in VIEWS[kind]:
        envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(make()), 2, processes)
        envs.reset(seed=0)
        steps = [envs.step(np.array([choose(envs.action_space, t)] * envs.num_envs)) for t in range(LENGTH + 1)]
        envs.close()
        assert not np.array_equal(*np.split(steps[0][0], 2)), "the copies have seeds of their own"
        shapes.append([bool(step[3].all()) for step in steps])
    assert all(ends == shapes[0] for ends in shapes)


@HEAVY
def test_supersuit_takes_turns_in_copies():
    import supersuit

    ends = []
    for make in VIEWS["aec"]:
        envs = supersuit.vectorize_aec_env_v0(make(), 2)
        envs.reset(seed=0)
        ends.append([])
        for turn in range(2 * LENGTH):
            envs.step([choose(envs.action_space(envs.agent_selection), turn)] * 2)
            ends[-1].append(envs.last()[3].tolist())
    assert ends[0] == ends[1]


@HEAVY
@pytest.mark.parametrize("kind", ["single", "vector"])
def test_torch_tensors_go_in_and_come_out(kind):
    import torch

    for make in VIEWS[kind]:
        env = (single if kind == "single" else single.vector).NumpyToTorch(make())
        env.reset(seed=0)
        observation, _, _, _, info = env.step(torch.tensor(choose(env.action_space, 0)))
        assert isinstance(observation, torch.Tensor)
        assert not any(isinstance(value, np.ndarray) for value in info.values())


PICTURES = {
    "AddRenderObservation": (),
    "AddWhiteNoise": (0.5,),
    "HumanRendering": (),
    "ObstructView": (0.1, 20),
    "RenderCollection": (),
}


@pytest.mark.parametrize(
    ("kind", "module", "name", "arguments"),
    [
        *cases("gymnasium.wrappers", PICTURES, ["single"], HEAVY),
        *cases("gymnasium.wrappers.vector", {"HumanRendering": ()}, ["vector"], HEAVY),
        *cases("pettingzoo.utils.wrappers", {"CaptureStdoutWrapper": ()}, ["aec"], HEAVY),
    ],
)
def test_a_wrapper_that_draws_works(kind, module, name, arguments, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    mode = "human" if name == "CaptureStdoutWrapper" else "rgb_array"
    facts = []
    for make in VIEWS[kind][:2]:
        env = find(module, name)(make(render_mode=mode), *arguments)
        env.reset(seed=0)
        facts.append((type(env.render()), record(env, 2)[::2]))
    assert facts[0] == facts[1]


@HEAVY
@pytest.mark.parametrize(
    ("kind", "module", "name", "trigger"),
    [
        ("single", "gymnasium.wrappers", "RecordVideo", "episode_trigger"),
        ("vector", "gymnasium.wrappers.vector", "RecordVideo", "episode_trigger"),
        ("parallel", "pettingzoo.utils.wrappers", "RecordVideoParallel", "episode_trigger"),
        ("discrete", "pettingzoo.utils.wrappers", "RecordVideoParallel", "episode_trigger"),
        ("aec", "pettingzoo.utils.wrappers", "RecordVideo", "episode_trigger"),
        ("sb3", "stable_baselines3.common.vec_env", "VecVideoRecorder", "record_video_trigger"),
    ],
)
def test_a_video_has_as_many_frames_as_of_a_stock_environment(kind, module, name, trigger, tmp_path):
    from moviepy import VideoFileClip

    frames = []
    for number, make in enumerate(VIEWS[kind][:2]):
        folder = tmp_path / str(number)
        record(find(module, name)(make(render_mode="rgb_array"), str(folder), **{trigger: lambda n: n == 0}), 2)
        (video,) = folder.glob("*.mp4")
        with VideoFileClip(video) as clip:
            frames.append(round(clip.duration * clip.fps))
    assert frames[0] == frames[1] > 1


PLAYED_APART = (
    "RecordVideo",
    "VecVideoRecorder",
    "CaptureStdout",
    "NumpyToTorch",
    "concat_vec_envs",
    "vectorize_aec",
    *PICTURES,
)
NOT_APPLYING = {
    "for images": ("Atari", "Grayscale", "Resize", "ColorReduction", "VecTransposeImage", "color_reduction", "resize"),
    "for dict observations or action masks": ("FilterObservation", "VecExtractDictObs", "TerminateIllegal"),
    "for other arrays than NumPy's; NumpyToTorch stands for ArrayConversion": ("Jax", "ArrayConversion"),
    "for agents that die; it hides the end of a stock episode too": ("black_death",),
    "for libraries that came before": ("stable_baselines_vec_env",),
    "a way to run copies, or a part of one": (
        "Dummy",
        "Subproc",
        "VecEnv",
        "Cloudpickle",
        "StackedObservations",
        "Deprecated",
    ),
}


@pytest.mark.parametrize(
    ("module", "played"),
    [
        ("gymnasium.wrappers", GYMNASIUM),
        ("gymnasium.wrappers.vector", GYMNASIUM_VECTOR),
        ("pettingzoo.utils.wrappers", ZOO_PARALLEL | ZOO_AEC),
        ("stable_baselines3.common.vec_env", SB3_VECTOR),
        pytest.param("supersuit", [*SUPERSUIT, *SUPERSUIT_VECTORS, "pettingzoo_env_to_vec_env_v1"], marks=HEAVY),
    ],
)
def test_no_wrapper_is_left_out(module, played):
    library = importlib.import_module(module)
    names = [name for name in vars(library).get("__all__", dir(library)) if name[0].isupper() or name[-3:-1] == "_v"]
    others = (*PLAYED_APART, *(name for names in NOT_APPLYING.values() for name in names))
    assert [name for name in names if name not in played and not name.startswith(others)] == []
