"""Libraries that need older releases than the rest: BenchMARL, Tianshou, and the PettingZoo that AgileRL requires."""

import gymnasium
import numpy as np
import pettingzoo
import pytest
from pettingzoo import test as zoo

import scpf_env

pytestmark = pytest.mark.own_venv


def test_the_views_work_in_a_pettingzoo_that_has_no_registry():
    assert not hasattr(pettingzoo, "register"), "install pettingzoo<1.27 in this venv"
    zoo.api_test(scpf_env.env("tiny", 5), num_cycles=12)
    for make in (scpf_env.parallel_env, scpf_env.sector_env):
        zoo.parallel_api_test(make("tiny", max_cycles=5), num_cycles=12)


@pytest.mark.filterwarnings("ignore")
def test_benchmarls_qmix_takes_the_sector_view_with_a_group_for_each_slice(tmp_path, monkeypatch):
    from benchmarl.algorithms import QmixConfig
    from benchmarl.environments.pettingzoo.common import PettingZooClass
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig
    from torchrl.envs import PettingZooWrapper

    def make():
        return PettingZooWrapper(scpf_env.sector_env("tiny", max_cycles=5), return_state=True)

    monkeypatch.setattr(PettingZooClass, "get_env_fun", lambda *_, **__: make)
    monkeypatch.setattr(PettingZooClass, "supports_discrete_actions", lambda _: True)
    task = PettingZooClass("sectors", {"max_cycles": 5})
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.create_json, config.evaluation, config.save_folder = [], False, False, tmp_path
    config.max_n_iters, config.off_policy_collected_frames_per_batch, config.off_policy_memory_size = 1, 10, 10
    config.off_policy_n_envs_per_worker = config.off_policy_n_optimizer_steps = 1
    experiment = Experiment(task, QmixConfig.get_from_yaml(), MlpConfig.get_from_yaml(), 0, config)
    experiment.run()
    assert list(experiment.group_map) == ["slice_0", "slice_1"]
    assert experiment.total_frames == 10


def test_tianshou_is_warned_and_with_either_advice_the_first_slice_sees_its_rewards():
    import torch
    from tianshou.algorithm.algorithm_base import Algorithm, Policy
    from tianshou.data import Batch, Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv, PettingZooEnv

    class Steady(Policy):
        def forward(self, batch, state=None, **_):
            return Batch(act=np.full((len(batch.obs), 4), 0.2))

    def collect(env, steps):
        policy = Steady(action_space=env.action_space, action_scaling=False, action_bound_method=None)
        collector = Collector(policy, DummyVectorEnv([lambda: env]), VectorReplayBuffer(steps, 1))
        collector.collect(n_step=steps, reset_before_collect=True, gym_reset_kwargs={"seed": 0})
        return collector.buffer

    game = scpf_env.parallel_env("tiny")
    game.reset(seed=0)
    expected = [game.step({agent: [0.2] * 4 for agent in game.agents})[1]["slice_0"] for _ in range(10)]

    with pytest.warns(UserWarning, match="2-step returns"):
        turns = collect(PettingZooEnv(scpf_env.env("tiny")), 20)
    own = np.flatnonzero(turns.obs.agent_id == "slice_0")
    turns.set_array_at_key(turns.rew[:, 0], "rew")
    assert not turns.rew[own].any(), "the warning is still needed"
    summed = Algorithm.compute_nstep_return(turns[own], turns, own, lambda *_: torch.zeros(10), gamma=1, n_step=2)
    np.testing.assert_allclose(summed.returns.ravel(), expected, rtol=1e-5)

    alone = collect(gymnasium.make("scpf_baselines:SliceVsNash-v0", scenario="tiny"), 10)
    assert alone.rew.all()
