"""TorchRL's MAPPO: the slices share ONE actor, each on its own observation, and the critic sees `state()`."""

import copy
import math

import torch
from common import options, report
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, NormalParamExtractor, ProbabilisticActor, TanhNormal
from torchrl.objectives import MAPPOLoss

import scpf_env

BATCH_STEPS = 250
EPOCHS = 10  # passes over each batch
GAMMA = 0.8
HIDDEN_LAYERS = [64, 64]

# TorchRL stacks the agents slice_0, slice_1, … into one group, "slice".
OBSERVATION = ("slice", "observation")
ACTION = ("slice", "action")
LOC = ("slice", "loc")
SCALE = ("slice", "scale")
VALUE = ("slice", "value")


def as_policy(scenario, network):
    """Return the network's deterministic policy, which sees and acts as it did in the assisted environment."""

    @torch.no_grad()
    def act(observations):
        loc, scale = network(torch.tensor(observations))
        return TanhNormal(loc, scale).deterministic_sample.numpy()

    return scpf_env.HoldTarget(scenario, act, assisted=True)


def main():
    args = options(__doc__, steps=12_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(args.seed)

    game = scpf_env.parallel_env(args.scenario, assisted=True)
    env = PettingZooWrapper(game, return_state=True, categorical_actions=False, seed=args.seed)
    slices = game.scenario.num_slices
    sectors = game.scenario.num_sectors

    # The actor gives a mean and a width for each sector's action.
    network = nn.Sequential(
        MLP(game.observation_layout.size, 2 * sectors, num_cells=HIDDEN_LAYERS),
        NormalParamExtractor("biased_softplus_0.5"),
    )
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], [LOC, SCALE]),
        in_keys=[LOC, SCALE],
        out_keys=[ACTION],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    untrained = as_policy(args.scenario, copy.deepcopy(network))

    # The slices compete, so the critic gives a value for each.
    values = nn.Sequential(
        MLP(game.state_space.shape[0], slices, num_cells=HIDDEN_LAYERS),
        nn.Unflatten(-1, (slices, 1)),
    )
    critic = TensorDictModule(values, ["state"], [VALUE])

    loss = MAPPOLoss(actor, critic, clip_epsilon=0.3, entropy_bonus=False)
    loss.set_keys(
        action=ACTION,
        value=VALUE,
        reward=("slice", "reward"),
        done=("slice", "done"),
        terminated=("slice", "terminated"),
    )
    loss.make_value_estimator(gamma=GAMMA, lmbda=0.6)
    batches = math.ceil(args.steps / BATCH_STEPS)
    optimizer = torch.optim.Adam(loss.parameters(), lr=2e-3)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1, end_factor=0.3, total_iters=batches)

    collector = Collector(
        env,
        actor,
        frames_per_batch=BATCH_STEPS,
        total_frames=batches * BATCH_STEPS,
        auto_register_policy_transforms=False,
    )
    for number, batch in enumerate(collector, start=1):
        print(f"{number * BATCH_STEPS} steps, mean reward {batch['next', 'slice', 'reward'].mean():.3f}")

        # Estimate the advantages.
        batch["next", "slice", "reward"] *= 1 - GAMMA  # keeps values near 1
        with torch.no_grad():
            loss.value_estimator(batch)

        # Update the actor and the critic.
        for _ in range(EPOCHS):
            losses = loss(batch)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
        schedule.step()
    collector.shutdown()

    report(args.scenario, untrained, as_policy(args.scenario, network))


if __name__ == "__main__":
    main()
