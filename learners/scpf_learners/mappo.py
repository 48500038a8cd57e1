"""MAPPO on TorchRL's loss and advantages: a shared actor for each slice and sector, and a centralised critic.

The critic sees the agent's observation, the mean of its team's, and the mean of every agent's in the game. So its size
does not depend on the network's. A team is the agents of one slice. It needs the extra `learners`.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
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

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "difference", "hold": True, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
SELF_PLAY_GAMES = 8  # simulated side by side, if all slices learn
ONE_SLICE_GAMES = 32  # and if only one does
ROLLOUT_STEPS = 256  # summed over those games
EPISODE_STEPS = 384  # a whole number of rollouts, so that no episode ends within one
OBSERVATION_SIZE = 24  # of one agent
NUM_ACTIONS = 2  # refuse or admit
HIDDEN_LAYERS = [32, 32]
CHECKPOINTS = 5  # evenly spaced, for the learning curve


def make_network(inputs: int, outputs: int, output_gain: float) -> MLP:
    """Return a network with orthogonal first weights, as MAPPO's authors and Stable-Baselines3 have them."""
    network = MLP(inputs, outputs, num_cells=HIDDEN_LAYERS, activation_class=torch.nn.ReLU)
    layers = [layer for layer in network if isinstance(layer, torch.nn.Linear)]
    gains = [2**0.5] * len(HIDDEN_LAYERS) + [output_gain]
    for layer, gain in zip(layers, gains, strict=True):
        torch.nn.init.orthogonal_(layer.weight, gain)
        torch.nn.init.zeros_(layer.bias)
    return network


def make_actor_network() -> MLP:
    """Return the network from an observation to the actions' logits. At first both actions are about as likely."""
    return make_network(OBSERVATION_SIZE, NUM_ACTIONS, output_gain=0.01)


def network_inputs(observations: np.ndarray) -> TensorDict:
    """Return the actor's "observation" and the critic's "state", with a row for each team of each game.

    `observations` has the shape (games, teams, sectors, OBSERVATION_SIZE).
    """
    observation = torch.from_numpy(observations)
    team_mean = observation.mean(dim=2, keepdim=True).expand_as(observation)
    game_mean = observation.mean(dim=(1, 2), keepdim=True).expand_as(observation)
    state = torch.cat([observation, team_mean, game_mean], dim=-1)
    return TensorDict({"observation": observation, "state": state}, batch_size=observation.shape[:2]).flatten()


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.002,
    gamma: float = 0.9,
    *,
    gae_lambda: float = 0.8,
    minibatches: int = 8,
    max_grad_norm: float = 0.5,
    popart_decay: float = 0.99,
) -> int:
    """Train for about `game.budget` steps of the game, save the actor in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the networks and the simulator.
        folder: for the file that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        gae_lambda: the λ of the advantage estimate.
        minibatches: gradient steps for each rollout, which is passed over once.
        max_grad_norm: gradients are clipped to this norm.
        popart_decay: of the running mean and variance by which the critic's targets are normalised.
    """
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(seed)
    num_rollouts = max(round(game.budget / ROLLOUT_STEPS), 1)

    # Choose who learns: all slices in self-play, or one against rivals that play the Nash equilibrium.
    if game.agent is None:
        num_games = SELF_PLAY_GAMES
        teams = None
        opponents = None
    else:
        num_games = ONE_SLICE_GAMES
        teams = [game.agent]
        opponents = make_policy("nash", game.name)

    # Make the environment. Its arrays have the shape (games, teams, sectors, ...).
    env = SectorBatch(
        game.name,
        num_games,
        seed=FIRST_SEED + seed * num_games,
        reward="difference",
        assisted=True,
        teams=teams,
        opponents=opponents,
        max_cycles=EPISODE_STEPS,
    )

    # Make the actor and the critic.
    actor_network = make_actor_network()
    actor = ProbabilisticActor(
        TensorDictModule(actor_network, in_keys=["observation"], out_keys=["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        default_interaction_type=InteractionType.RANDOM,  # outside a collector, it would take the likeliest action
        return_log_prob=True,
    )
    critic_network = make_network(3 * OBSERVATION_SIZE, 1, output_gain=1)
    critic = TensorDictModule(critic_network, in_keys=["state"], out_keys=["state_value"])
    value_normalizer = PopArtValueNorm(shape=1, beta=popart_decay)

    # Make the loss and the optimizer.
    loss_module = MAPPOLoss(actor, critic, entropy_bonus=False, loss_critic_type="l2", functional=False)
    loss_module.normalize_advantage_exclude_dims = (-1,)  # over all agents together, so a busy sector counts for more
    optimizer = torch.optim.Adam(loss_module.parameters(), lr=learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1, end_factor=0, total_iters=num_rollouts)

    observations, _ = env.reset()
    inputs = network_inputs(observations)
    for rollout in range(1, num_rollouts + 1):
        # Play a rollout.
        transitions = []
        for _step in range(ROLLOUT_STEPS // num_games):
            with torch.no_grad():
                transition = actor(inputs)  # adds the action and its log-probability
            actions = transition["action"].unflatten(0, (num_games, -1))
            observations, rewards, truncated, _ = env.step(actions.numpy())
            transition["reward"] = torch.from_numpy(rewards).float().flatten(0, 1).unsqueeze(-1)
            transitions.append(transition)
            inputs = network_inputs(observations)
        batch = TensorDict.stack(transitions)  # (steps, games * teams)

        # Estimate advantages and value targets. Episodes only run out of time, so the last value always bootstraps.
        with torch.no_grad():
            states = torch.cat([batch["state"], inputs["state"].unsqueeze(0)])
            values = value_normalizer.denormalize(critic_network(states))
            advantage, value_target = generalized_advantage_estimate(
                gamma,
                gae_lambda,
                state_value=values[:-1],
                next_state_value=values[1:],
                reward=batch["reward"],
                done=torch.zeros_like(batch["reward"], dtype=torch.bool),
                time_dim=0,
            )
            value_normalizer.update(value_target)
            batch["advantage"] = advantage
            batch["value_target"] = value_normalizer.normalize(value_target)

        # Update the actor and the critic, in one pass over the rollout.
        batch = batch.flatten()
        for indices in torch.randperm(len(batch)).chunk(minibatches):
            losses = loss_module(batch[indices])
            loss = losses["loss_objective"] + losses["loss_critic"]
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(loss_module.parameters(), max_grad_norm)
            optimizer.step()
        schedule.step()

        # The games' episodes end together.
        if truncated:
            observations, _ = env.reset()
            inputs = network_inputs(observations)

        # Save a checkpoint whenever another equal part of the run is complete.
        if rollout * CHECKPOINTS // num_rollouts > (rollout - 1) * CHECKPOINTS // num_rollouts:
            checkpoint = game.checkpoint(folder, rollout * ROLLOUT_STEPS)
            torch.save(actor_network.state_dict(), checkpoint / "actor.pt")

    torch.save(actor_network.state_dict(), folder / "actor.pt")
    return num_rollouts * ROLLOUT_STEPS


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    """Return the policy of a run or of a checkpoint, in which each agent takes its likeliest action."""
    actor_network = make_actor_network().requires_grad_(False)
    actor_network.load_state_dict(torch.load(folder / "actor.pt"))

    def act(observations: np.ndarray) -> np.ndarray:
        logits = actor_network(torch.from_numpy(observations))
        return logits.argmax(dim=-1).numpy()

    return TeamPolicy(scenario, act, assisted=True)
