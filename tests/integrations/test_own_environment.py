"""`evaluate(env, agent)` through SuperSuit, and with the recurrent model of sb3-contrib."""

import numpy as np
import pytest

import scpf_env
from scpf_baselines import evaluate, make_policy

pytestmark = pytest.mark.integration

BRIEF = {"runs": 5, "steps": 25, "burn_in": 5, "nash_conv": False}
LAYOUT = scpf_env.ObservationLayout("tiny")


def cautious(observations):
    return (0.53 - 0.35 * observations[..., LAYOUT["weight"]]).clip(0, 1)


def test_supersuit_wrappers_and_its_vector_give_the_result_of_the_scenario():
    import supersuit

    def newest(frames):
        return cautious(frames[..., -LAYOUT.size :])

    expected = evaluate("tiny", cautious, **BRIEF)
    env = supersuit.frame_stack_v1(supersuit.clip_reward_v0(scpf_env.parallel_env("tiny", max_cycles=7)), 3)
    markov = supersuit.pettingzoo_env_to_vec_env_v1(env)
    results = [
        evaluate(env, dict.fromkeys(env.possible_agents, newest), **BRIEF),
        evaluate(supersuit.concat_vec_envs_v1(markov, 2, base_class="stable_baselines3"), newest, **BRIEF),
        evaluate(supersuit.concat_vec_envs_v1(markov, 3, base_class="gymnasium"), newest, **BRIEF),
    ]
    for result in results:
        np.testing.assert_allclose(result.score, expected.score)


def test_supersuit_in_other_processes_is_refused():
    import supersuit

    markov = supersuit.pettingzoo_env_to_vec_env_v1(scpf_env.parallel_env("tiny"))
    env = supersuit.concat_vec_envs_v1(markov, 2, num_cpus=2, base_class="stable_baselines3")
    try:
        with pytest.raises(ValueError, match="num_cpus=0"):
            evaluate(env, cautious, **BRIEF)
    finally:
        env.close()


def test_a_recurrent_model_keeps_its_state_through_a_run_and_no_longer():
    from sb3_contrib import RecurrentPPO

    import scpf_agents

    def make(games):
        return scpf_agents.SliceVecEnv("tiny", games, ["slice_0"], make_policy("nash", "tiny"))

    model = RecurrentPPO("MlpLstmPolicy", make(2), n_steps=8, batch_size=16, learning_rate=0.02, seed=0).learn(32)

    class ByHand:
        def reset(self, seeds):
            self.state = None

        def __call__(self, observations):
            actions, self.state = model.predict(observations, self.state, deterministic=True)
            return (actions + 1) / 2

    def forgetful(observations):
        return model.predict(observations, deterministic=True)[0]

    result = evaluate(make(2), model, **BRIEF)
    np.testing.assert_allclose(result.score, evaluate("tiny", {"slice_0": ByHand()}, **BRIEF).score, rtol=1e-4)
    assert evaluate(make(2), forgetful, **BRIEF).carried_load[0] != result.carried_load[0]
