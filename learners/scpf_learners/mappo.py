"""MAPPO on TorchRL's loss and advantages: a shared actor for each slice and sector, and a centralised critic.

The critic sees the agent's observation, the mean of its team's, and the mean of every agent's in the game. So its size
does not depend on the network's. It needs the extra `learners`.
"""

from pathlib import Path

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import InteractionType, TensorDictModule
from torchrl.modules import MLP, PopArtValueNorm, ProbabilisticActor
from torchrl.objectives.multiagent import MAPPOLoss
from torchrl.objectives.value.functional import generalized_advantage_estimate

from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario, SectorBatch, TeamPolicy

HELP = {"reward": "difference", "hold": True, "knows_model": False}
FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
FEATURES, ROLLOUT, MINIBATCHES = 24, 256, 8  # a rollout's steps are summed over its games


def network(inputs: int, outputs: int, last_gain: float = 0.01) -> MLP:
    """With orthogonal first weights, as MAPPO's authors and Stable-Baselines3 have them."""
    layers = MLP(inputs, outputs, num_cells=[32, 32], activation_class=torch.nn.ReLU)
    for layer, gain in zip(list(layers)[::2], (2**0.5, 2**0.5, last_gain), strict=True):
        torch.nn.init.orthogonal_(layer.get_parameter("weight"), gain)
        torch.nn.init.zeros_(layer.get_parameter("bias"))
    return layers


def view(observations: np.ndarray) -> TensorDict:
    """What the actor and the critic see, with a row for each team of each game."""
    own = torch.from_numpy(observations)
    state = torch.cat([own, own.mean(2, True).expand_as(own), own.mean((1, 2), True).expand_as(own)], -1)
    return TensorDict({"observation": own, "state": state}, own.shape[:2]).flatten()


def train(game: Game, seed: int, folder: Path, learning_rate: float = 0.002, gamma: float = 0.9) -> int:
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(seed)
    teams, opponents = ([game.agent], make_policy("nash", game.name)) if game.agent else (None, None)
    games, rollouts = 32 if game.agent else 8, max(round(game.budget / ROLLOUT), 1)
    settings = {"reward": "difference", "assisted": True, "teams": teams, "opponents": opponents, "max_cycles": 384}
    env = SectorBatch(game.name, games, FIRST_SEED + seed * games, **settings)  # type: ignore[arg-type]
    logits, scale = network(FEATURES, 2), PopArtValueNorm(shape=1, beta=0.99)
    actor = ProbabilisticActor(
        TensorDictModule(logits, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        default_interaction_type=InteractionType.RANDOM,  # outside a collector, it would take the likeliest action
        return_log_prob=True,
    )
    critic = TensorDictModule(network(3 * FEATURES, 1, last_gain=1), ["state"], ["state_value"])
    loss = MAPPOLoss(actor, critic, entropy_bonus=False, loss_critic_type="l2", functional=False)
    loss.normalize_advantage_exclude_dims = (-1,)  # over all agents together, so that a busy sector counts for more
    optimizer = torch.optim.Adam(loss.parameters(), learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, rollouts)

    seen = view(env.reset()[0])
    for rollout in range(1, rollouts + 1):
        steps = []
        with torch.no_grad():
            for _ in range(ROLLOUT // games):  # episodes end with a rollout
                step = actor(seen)
                observations, rewards, truncated, _ = env.step(step["action"].unflatten(0, (games, -1)).numpy())
                steps.append(step.set("reward", torch.from_numpy(rewards).float().flatten(0, 1)[..., None]))
                seen = view(observations)
            data = TensorDict.stack(steps)
            values = scale.denormalize(critic.module(torch.cat([data["state"], seen["state"][None]])))
            never = torch.zeros_like(data["reward"], dtype=torch.bool)
            data["advantage"], target = generalized_advantage_estimate(
                gamma, 0.8, values[:-1], values[1:], data["reward"], never, time_dim=0
            )
            scale.update(target)
            data["value_target"] = scale.normalize(target)
        data = data.flatten()
        for rows in torch.randperm(len(data)).chunk(MINIBATCHES):
            losses = loss(data[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            torch.nn.utils.clip_grad_norm_(loss.parameters(), 0.5)
            optimizer.step()
        schedule.step()
        seen = view(env.reset()[0]) if truncated else seen
        if rollout * 5 % rollouts < 5:
            torch.save(logits.state_dict(), game.checkpoint(folder, rollout * ROLLOUT) / "actor.pt")
    torch.save(logits.state_dict(), folder / "actor.pt")
    return rollouts * ROLLOUT


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    logits = network(FEATURES, 2).requires_grad_(False)
    logits.load_state_dict(torch.load(folder / "actor.pt"))
    return TeamPolicy(scenario, lambda seen: logits(torch.from_numpy(seen)).argmax(-1).numpy(), assisted=True)
