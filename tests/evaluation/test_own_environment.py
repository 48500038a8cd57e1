"""`evaluate(env, agent)`: an agent is scored through its wrappers, and gets what the same play gets without them."""

import copy
import warnings

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium import wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import scpf_agents
import scpf_env
from scpf_baselines import compare, evaluate, evaluate_bids, make_policy

BRIEF = {"runs": 6, "steps": 25, "burn_in": 5, "seed": 3, "nash_conv": False}
LAYOUT = scpf_env.ObservationLayout("tiny")
NASH = make_policy("nash", "tiny")
ID = "scpf_baselines:SliceVsNash-v0"

pytestmark = pytest.mark.filterwarnings("error::scpf_baselines.evaluation.ScoreWarning")


def cautious(observations):
    return (0.53 - 0.35 * observations[..., LAYOUT["weight"]]).clip(0, 1)


@pytest.fixture(scope="module")
def expected():
    return evaluate("tiny", {"slice_0": cautious}, **BRIEF)


def assert_same(result, expected, rtol=1e-9):
    assert result.judged == expected.judged
    assert result.knows_model == expected.knows_model
    for name in ("score", "score_ci", "carried_load", "mean_btd", "blocking", "blocking_ci"):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), rtol=rtol, atol=1e-12, err_msg=name)


def single(**settings):
    return gymnasium.make(ID, scenario="tiny", **settings)


@pytest.mark.parametrize(
    "make",
    [
        single,
        lambda: single(max_episode_steps=7),
        lambda: wrappers.TimeLimit(wrappers.RecordEpisodeStatistics(single(max_cycles=9)), 4),
        lambda: gymnasium.make_vec(ID, 6, scenario="tiny"),
        lambda: gymnasium.make_vec(ID, 4, scenario="tiny", max_episode_steps=10),  # two rounds, with games left over
        lambda: gymnasium.make_vec(ID, 9, scenario="tiny"),
        lambda: gymnasium.make_vec(ID, 4, "sync", scenario="tiny", max_episode_steps=10),
        lambda: DummyVecEnv([single] * 4),
        lambda: wrappers.TransformReward(single(), lambda reward: -100 * reward),
    ],
)
def test_any_view_gives_the_result_of_the_scenario(make, expected):
    assert_same(evaluate(make(), cautious, **BRIEF), expected)


def test_pettingzoo_takes_a_function_of_all_agents_or_one_for_each():
    expected = evaluate("tiny", cautious, **BRIEF)
    env = scpf_env.parallel_env("tiny", max_cycles=8)
    assert_same(evaluate(env, lambda seen: {agent: cautious(each) for agent, each in seen.items()}, **BRIEF), expected)
    assert_same(evaluate(env, dict.fromkeys(env.possible_agents, cautious), **BRIEF), expected)


def test_a_batch_of_sector_agents_is_scored():
    batch = scpf_env.SectorBatch("tiny", 4, levels=5)
    result = evaluate(batch, lambda observations: np.ones(observations.shape[:3], int), **BRIEF)
    assert_same(result, evaluate("tiny", lambda observations: np.full((len(observations), 4), 0.25), **BRIEF))


@pytest.mark.parametrize("settings", [{}, {"assisted": True}, {"agents": ["slice_1"], "opponents": NASH}])
def test_a_model_scores_in_its_environment_as_on_the_scenario(settings):
    env = scpf_agents.SliceVecEnv("tiny", 3, **settings)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=24, n_epochs=1, learning_rate=0.01, seed=0).learn(48)
    assert_same(evaluate(env, model, **BRIEF), evaluate("tiny", model, **BRIEF), rtol=1e-5)


def test_one_model_plays_all_agents_of_pettingzoo():
    model = PPO("MlpPolicy", scpf_agents.SliceVecEnv("tiny", 1, assisted=True), seed=0)
    result = evaluate(scpf_env.parallel_env("tiny", assisted=True), model, **BRIEF)
    assert_same(result, evaluate("tiny", model, **BRIEF), rtol=1e-5)


def test_a_policy_with_a_state_gets_the_seeds_that_it_gets_on_the_scenario():
    result = evaluate(gymnasium.make_vec(ID, 6, scenario="tiny"), make_policy("random", "tiny"), **BRIEF)
    assert_same(result, evaluate("tiny", {"slice_0": make_policy("random", "tiny")}, **BRIEF))


class OnTheLastObservation:
    """`cautious`, one step late, as a policy on the scenario."""

    def reset(self, seeds):
        self.last = None

    def __call__(self, observations):
        seen = observations if self.last is None else self.last
        self.last = observations
        return cautious(seen)


class Recurrent:
    """The same as a recurrent model, whose state is the last observation."""

    def predict(self, observations, state=None, episode_start=None, deterministic=False):
        assert deterministic and episode_start.all() == (state is None)
        return cautious(observations if state is None else state), observations


def test_frame_stacks_and_recurrent_models_remember_within_each_run():
    expected = evaluate("tiny", {"slice_0": OnTheLastObservation()}, **BRIEF)
    stacked = wrappers.FrameStackObservation(single(), 2)
    assert_same(evaluate(stacked, lambda frames: cautious(frames[0]), **BRIEF), expected)
    assert_same(evaluate(gymnasium.make_vec(ID, 4, scenario="tiny"), Recurrent(), **BRIEF), expected)


def test_the_frame_stack_of_stable_baselines3(expected):
    env = VecFrameStack(scpf_agents.SliceVecEnv("tiny", 6, ["slice_0"], NASH), 3)
    assert_same(evaluate(env, lambda frames: 2 * cautious(frames[:, -LAYOUT.size :]) - 1, **BRIEF), expected, rtol=1e-5)


def test_normalised_observations_and_rescaled_actions(expected):
    env = VecNormalize(DummyVecEnv([lambda: wrappers.RescaleAction(single(), -5.0, 5.0)] * 2), clip_obs=np.inf)
    env.obs_rms.mean += 3
    env.obs_rms.var *= 4

    def agent(observations):
        return 10 * cautious(env.unnormalize_obs(observations)) - 5

    env.training = False
    assert_same(evaluate(env, agent, **BRIEF), expected, rtol=1e-4)
    env.training = True
    with pytest.warns(UserWarning, match="training = False"):
        evaluate(env, agent, **BRIEF)
    with pytest.warns(UserWarning, match="update_running_mean"):
        evaluate(wrappers.NormalizeObservation(single()), lambda observation: np.full(4, 0.3), **BRIEF)


class SeesInfos(gymnasium.Wrapper):
    def reset(self, **arguments):
        _, info = self.env.reset(**arguments)
        return info, info

    def step(self, action):
        _, *rest, info = self.env.step(action)
        return info, *rest, info


def test_a_policy_that_reads_the_infos_is_scored_as_a_loop_by_hand_scores_it():
    def agent(info):
        return np.full(4, 0.6 if info["cost"] < 0 else 0.1)

    result = evaluate(SeesInfos(single()), agent, **BRIEF)
    loads = []
    for run in range(6):
        env = SeesInfos(single())
        info, _ = env.reset(seed=2**60 + 3 * 2**16 + run, options={"admission": NASH.admission})
        for step in range(30):
            info, *_ = env.step(agent(info))
            loads += [info["carried_load"]] * (step >= 5)
    assert result.carried_load[0] == pytest.approx(np.mean(loads))


class SkipsFrames(gymnasium.Wrapper):
    def step(self, action):
        for _ in range(4):  # which does not divide a run's 30 steps
            outcome = self.env.step(action)
        return outcome


class EveryFourthStep:
    def reset(self, seeds):
        self.steps = 0

    def __call__(self, observations):
        if self.steps % 4 == 0:
            self.action = cautious(observations)
        self.steps += 1
        return self.action


def test_skipped_frames_are_measured_too():
    expected = evaluate("tiny", {"slice_0": EveryFourthStep()}, **BRIEF)
    assert_same(evaluate(SkipsFrames(single()), cautious, **BRIEF), expected)


def test_periods_are_measured_as_on_the_scenario(day):
    brief = BRIEF | {"runs": 3, "nash_conv": True}

    def agent(observations):
        return np.full((len(observations), 3), 0.2)

    env = gymnasium.make_vec(ID, 3, scenario=day, whole_day=True)
    result, expected = evaluate(env, agent, **brief), evaluate(day, {"slice_0": agent}, **brief)
    assert_same(result, expected)
    assert result.nash_gap == pytest.approx(expected.nash_gap)


def test_deviations_are_tried_in_the_environment_too():
    settings = BRIEF | {"nash_conv": True, "responses": {"slice_0": np.full(4, 0.3)}}

    def timid(observations):
        return cautious(observations) / 2

    result = evaluate(gymnasium.make_vec(ID, 6, scenario="tiny"), timid, **settings)
    expected = evaluate("tiny", {"slice_0": timid}, **settings)
    assert result.nash_gap > 0.1
    assert result.deviations == expected.deviations
    assert (result.nash_gap, result.exploitability) == pytest.approx((expected.nash_gap, expected.exploitability))


def test_opponents_other_than_nash_get_a_note():
    env = scpf_env.SliceEnv("tiny", opponents=cautious)
    with pytest.warns(UserWarning, match="slice_1, do not play nash"):
        result = evaluate(env, cautious, **BRIEF)
    assert result.judged == (0,)
    np.testing.assert_allclose(result.score, evaluate("tiny", cautious, **BRIEF).score)


def test_opponents_that_a_wrapper_changes_get_the_note_too():
    class Switches(gymnasium.Wrapper):
        def reset(self, **arguments):
            self.unwrapped.opponents = np.full((2, 4), 0.2)
            return self.env.reset(**arguments)

    with pytest.warns(UserWarning, match="slice_1, do not play nash"):
        evaluate(Switches(single()), cautious, **BRIEF)


@pytest.mark.parametrize("fails", [False, True])
def test_the_environment_is_as_it_was_afterwards(fails):
    env = wrappers.TimeLimit(single(max_cycles=9), 4)
    untouched = copy.deepcopy(env)
    if fails:
        with pytest.raises(ZeroDivisionError):
            evaluate(env, lambda observation: 1 / 0, **BRIEF)
    else:
        evaluate(env, cautious, **BRIEF)

    assert env.spec == untouched.spec and env.unwrapped.max_cycles == 9
    np.testing.assert_array_equal(env.reset(seed=1)[0], untouched.reset(seed=1)[0])
    assert [env.step(np.ones(4))[3] for _ in range(4)] == [False, False, False, True]


class EndsEarly(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class KeepsASpare(gymnasium.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.spare = single()


def two_scenarios():
    other = scpf_env.load_scenario("tiny").model_copy(update={"ticks_per_step": 5})
    return DummyVecEnv([single, lambda: gymnasium.make(ID, scenario=other)])


@pytest.mark.parametrize(
    ("make", "agent", "message"),
    [
        (lambda: EndsEarly(single()), cautious, "a wrapper ended an episode early"),
        (lambda: DummyVecEnv([lambda: EndsEarly(single())]), cautious, "a wrapper ended an episode early"),
        (lambda: KeepsASpare(single()), cautious, "did not reset every environment"),
        (lambda: gymnasium.make("CartPole-v1"), cautious, "holds none of scpf-env's environments"),
        (lambda: scpf_env.env("tiny"), cautious, "aec_to_parallel"),
        (lambda: scpf_env.bidding_env("tiny"), cautious, "score it with evaluate_bids"),
        (lambda: scpf_env.SliceEnv("cities"), cautious, "plays a family"),
        (two_scenarios, cautious, "differ in their scenario"),
        (single, "threshold", "Pass the scenario"),
        (single, np.ones(4), "cannot act"),
        (lambda: scpf_env.parallel_env("tiny"), {"slice_0": cautious}, "an entry for each"),
    ],
)
def test_what_cannot_be_scored_is_refused_with_the_fix(make, agent, message):
    with pytest.raises(ValueError, match=message):
        evaluate(make(), agent, **BRIEF)


def test_an_environment_in_other_processes_is_refused_with_the_fix():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking a process that has threads
        env = gymnasium.make_vec(ID, 1, "async", scenario="tiny")
    try:
        with pytest.raises(ValueError, match=r"other processes.*SyncVectorEnv"):
            evaluate(env, cautious, **BRIEF)
    finally:
        env.close()


def test_a_model_with_other_bounds_on_its_actions_is_refused():
    model = PPO("MlpPolicy", scpf_agents.SliceVecEnv("tiny", 1, ["slice_0"]))
    with pytest.raises(ValueError, match=r"the model has the actions Box\(-1.0, 1.0.*takes Box\(0.0, 1.0"):
        evaluate(single(), model, **BRIEF)


def test_compare_points_to_evaluate():
    with pytest.raises(ValueError, match=r"evaluate\(env, agent\)"):
        compare(single(), [cautious])


def test_an_aec_environment_can_be_converted():
    env = pettingzoo.utils.aec_to_parallel(pettingzoo.utils.OrderEnforcingWrapper(scpf_env.env("tiny")))
    result = evaluate(env, dict.fromkeys(env.possible_agents, cautious), **BRIEF)
    assert_same(result, evaluate("tiny", cautious, **BRIEF))


def test_bids_are_scored_in_an_environment_as_on_the_scenario():
    brief = {"runs": 3, "steps": 12, "burn_in": 2}

    def bold(tables):
        return 0.3 * tables[..., 1].clip(-3, 3)

    expected = evaluate_bids("tiny", {"slice_0": bold}, admission=NASH, **brief)
    env = scpf_agents.BiddingVecEnv("tiny", 2, agents=["slice_0"], opponents="nash", admission=NASH, max_cycles=5)
    result = evaluate_bids(VecFrameStack(env, 2), lambda frames: bold(np.split(frames, 2, axis=-1)[1]), **brief)
    assert expected.regret[0] > 1e-3
    for name in ("regret", "regret_ci", "btd_ratio", "mean_btd"):
        np.testing.assert_allclose(getattr(result, name), getattr(expected, name), atol=1e-9)

    env.opponents = "scpf"
    with pytest.warns(UserWarning, match="slice_1, do not play nash"):
        assert evaluate_bids(env, bold, **brief).notes
    with pytest.raises(ValueError, match="the environment's own"):
        evaluate_bids(env, bold, admission="nash")
    with pytest.raises(ValueError, match=r"score it with evaluate$"):
        evaluate_bids(single(), bold)
