"""Ray RLlib: PPO with a policy for each slice, fed by several env runners, on this machine or on a cluster.

Every node of a cluster needs scpf-env installed. The scenario travels with the job, so its files need not.
"""

import copy

import torch
from common import options, report
from local_ray import local_ray

import scpf_env


def as_policy(scenario, module):
    """Return a copy of an RLModule as a policy, which sees and acts as it did in the assisted environment."""
    module = copy.deepcopy(module)

    def act(observations):
        outputs = module.forward_inference({"obs": torch.tensor(observations)})
        gaussian = module.get_inference_action_dist_cls().from_logits(outputs["action_dist_inputs"])
        return gaussian.to_deterministic().sample().numpy()

    return scpf_env.HoldTarget(scenario, act, assisted=True)


def train(scenario, args):
    """Return each slice's policy, by agent, from before training and from after it."""
    # Ray reads its settings when it is imported, so that must wait until `local_ray` has made them.
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune.registry import register_env

    register_env("scpf", lambda _: ParallelPettingZooEnv(scpf_env.parallel_env(scenario, assisted=True)))
    config = (
        PPOConfig()
        .environment("scpf")
        .env_runners(num_env_runners=args.env_runners, sample_timeout_s=600)
        .multi_agent(policies=scenario.agents, policy_mapping_fn=lambda agent, *_, **__: agent)
        .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], free_log_std=True, vf_share_layers=False))
        .training(
            train_batch_size_per_learner=500,
            minibatch_size=250,
            num_epochs=6,
            lr=1e-3,
            gamma=0.8,
            lambda_=0.8,
            use_kl_loss=False,
            vf_clip_param=float("inf"),  # the default clip stops the critic while it is far from its target
        )
        .debugging(seed=args.seed)
    )
    algorithm = config.build_algo()

    def current_policies():
        return {agent: as_policy(scenario, algorithm.get_module(agent)) for agent in scenario.agents}

    untrained = current_policies()
    steps = 0
    while steps < args.steps:
        sampled = algorithm.train()["env_runners"]
        steps = sampled["num_env_steps_sampled_lifetime"]
        episode_return = sampled.get("episode_return_mean", float("nan"))
        print(f"{steps:.0f} steps, episode return of all slices {episode_return:.1f}")
    trained = current_policies()
    algorithm.stop()
    return untrained, trained


def main():
    parser = options(__doc__, steps=20_000)
    parser.add_argument("--env-runners", type=int, default=2, help="processes that play the game (default: 2)")
    parser.add_argument("--address", help="HOST:PORT of a running Ray cluster (default: start Ray on loopback)")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small

    scenario = scpf_env.load_scenario(args.scenario)
    scpf_env.parallel_env(scenario).reset()  # fills the disk cache once, not once for each of this machine's runners

    if args.address:
        import ray

        cluster = ray.init(args.address)
    else:
        cluster = local_ray(cpus=args.env_runners + 1)
    with cluster:
        untrained, trained = train(scenario, args)
    report(scenario, untrained, trained)


if __name__ == "__main__":
    main()
