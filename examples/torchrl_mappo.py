"""TorchRL's MAPPO: the slices share ONE actor, each on its own observation, and the critic sees `state()`.

A fixed price does not enforce a target, and the policy that explores is not the one that is scored. So the policy
is scored under `HoldTarget`, both before and after training.
"""

import copy

import torch
from common import options, report
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, NormalParamExtractor, ProbabilisticActor, TanhNormal
from torchrl.objectives import MAPPOLoss

import scpf_baselines
import scpf_env

BATCH, EPOCHS, GAMMA = 250, 10, 0.8
# TorchRL stacks agents slice_0, slice_1, … into one group, "slice".
OBSERVATION, ACTION, LOC, SCALE, VALUE = (("slice", key) for key in ("observation", "action", "loc", "scale", "value"))


def as_policy(network):
    @torch.no_grad()
    def policy(observations):
        return TanhNormal(*network(torch.tensor(observations)), low=0, high=1).deterministic_sample.numpy()

    return policy


def main():
    args = options(__doc__, steps=12_000).parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(args.seed)
    game = scpf_env.parallel_env(args.scenario, prices=scpf_baselines.solve_day(args.scenario).prices)
    env = PettingZooWrapper(game, return_state=True, categorical_actions=False, seed=args.seed)
    slices, sectors, layout = game.scenario.num_slices, game.scenario.num_sectors, game.observation_layout

    network = nn.Sequential(
        MLP(layout.size, 2 * sectors, num_cells=[64, 64]),
        NormalParamExtractor("biased_softplus_0.5"),
    )
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], [LOC, SCALE]),
        in_keys=[LOC, SCALE],
        out_keys=[ACTION],
        distribution_class=TanhNormal,
        distribution_kwargs={"low": 0.0, "high": 1.0},
        return_log_prob=True,
    )
    # The slices compete, so the critic gives a value for each.
    values = nn.Sequential(MLP(game.state_space.shape[0], slices, num_cells=[64, 64]), nn.Unflatten(-1, (slices, 1)))
    loss = MAPPOLoss(actor, TensorDictModule(values, ["state"], [VALUE]), clip_epsilon=0.3, entropy_bonus=False)
    signals = {key: ("slice", key) for key in ("reward", "done", "terminated")}
    loss.set_keys(action=ACTION, value=VALUE, **signals)
    loss.make_value_estimator(gamma=GAMMA, lmbda=0.6)
    optimizer = torch.optim.Adam(loss.parameters(), 2e-3)

    untrained = as_policy(copy.deepcopy(network))
    batches = -(-args.steps // BATCH)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0.3, batches)
    collector = Collector(
        env, actor, frames_per_batch=BATCH, total_frames=batches * BATCH, auto_register_policy_transforms=False
    )
    for number, batch in enumerate(collector, 1):
        print(f"{number * BATCH} steps, mean reward {batch['next', 'slice', 'reward'].mean():.3f}")
        batch["next", "slice", "reward"] *= 1 - GAMMA  # keeps values near 1
        with torch.no_grad():
            loss.value_estimator(batch)
        for _ in range(EPOCHS):
            losses = loss(batch)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
        schedule.step()
    collector.shutdown()
    report(args.scenario, *(scpf_env.HoldTarget(args.scenario, own) for own in (untrained, as_policy(network))))


if __name__ == "__main__":
    main()
