"""VDN on TorchRL's loss and replay buffer: a team's value is the sum of its agents', which share one network.

A team is the agents of one slice, one for each sector. It learns from the team's reward alone, since dividing that
among the agents is what the method is for. It needs the extra `learners`.

To change it, copy this file and run `scpf benchmark --train COPY.py`. The benchmark calls `train` and then `load`.
"""

from pathlib import Path

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.data import LazyTensorStorage, ReplayBuffer
from torchrl.modules import MLP, QValueModule, VDNMixer
from torchrl.objectives import SoftUpdate
from torchrl.objectives.multiagent import QMixerLoss

from scpf_baselines import make_policy
from scpf_baselines.benchmark import Game
from scpf_env import Scenario, SectorBatch, TeamPolicy

# What the learner is given. The benchmark's tables show this beside its scores.
HELP = {"reward": "slice", "hold": True, "starting_rule": False, "knows_model": False}

FIRST_SEED = 2**64  # of the simulator, above all that evaluation uses
NUM_GAMES = 16  # simulated side by side
EPISODE_STEPS = 400
OBSERVATION_SIZE = 24  # of one agent
NUM_ACTIONS = 2  # refuse or admit
HIDDEN_LAYERS = [32, 32]
CHECKPOINTS = 5  # evenly spaced, for the learning curve

# The keys under which TorchRL's loss looks for each agent's entries.
OBSERVATION = ("agents", "observation")
ACTION = ("agents", "action")
ACTION_VALUES = ("agents", "action_value")
CHOSEN_VALUE = ("agents", "chosen_action_value")


def make_q_network() -> MLP:
    """Return the network from one agent's observation to the values of its actions."""
    return MLP(OBSERVATION_SIZE, NUM_ACTIONS, num_cells=HIDDEN_LAYERS, activation_class=torch.nn.ReLU)


def train(
    game: Game,
    seed: int,
    folder: Path,
    learning_rate: float = 0.006,
    gamma: float = 0.75,
    *,
    batch_size: int = 64,
    buffer_size: int = 20_000,
    tau: float = 0.05,
    initial_epsilon: float = 0.5,
    final_epsilon: float = 0.05,
    exploration_fraction: float = 0.1,
    max_grad_norm: float = 10.0,
) -> int:
    """Train for about `game.budget` steps of the game, save the network in `folder`, and return the steps taken.

    Args:
        game: the scenario's name, the budget, and the slice that learns if only one does.
        seed: of the network and the simulator.
        folder: for the file that `load` reads.
        learning_rate: Adam's at the start. It falls linearly to 0.
        gamma: the discount for each step.
        batch_size: the transitions in a gradient step. A transition is one step of one whole team.
        buffer_size: the transitions that the replay buffer keeps.
        tau: how far the target network moves towards the trained one after each gradient step.
        initial_epsilon: an agent's chance of a random action at the start.
        final_epsilon: what that chance falls to.
        exploration_fraction: the part of the run over which it falls.
        max_grad_norm: gradients are clipped to this norm.
    """
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(seed)
    num_updates = max(game.budget // NUM_GAMES, 1)  # one after each step of all games

    # Choose who learns: all slices in self-play, or one against rivals that play the Nash equilibrium.
    if game.agent is None:
        teams = None
        opponents = None
    else:
        teams = [game.agent]
        opponents = make_policy("nash", game.name)

    # Make the environment. Its arrays have the shape (games, teams, sectors, ...).
    env = SectorBatch(
        game.name,
        NUM_GAMES,
        seed=FIRST_SEED + seed * NUM_GAMES,
        reward="slice",
        assisted=True,
        teams=teams,
        opponents=opponents,
        max_cycles=EPISODE_STEPS,
    )
    num_sectors = env.scenario.num_sectors

    # Make the modules that give each agent's value of its action, and the mixer that adds those up to the team's.
    # The loss looks for the team's value under the key without "agents".
    q_network = make_q_network()
    agent_values = TensorDictSequential(
        TensorDictModule(q_network, in_keys=[OBSERVATION], out_keys=[ACTION_VALUES]),
        QValueModule("categorical", ACTION_VALUES, out_keys=[ACTION, ACTION_VALUES, CHOSEN_VALUE]),
    )
    mixer = TensorDictModule(VDNMixer(num_sectors, "cpu"), in_keys=[CHOSEN_VALUE], out_keys=["chosen_action_value"])

    # Make the loss with its target network, the replay buffer and the optimizer.
    loss_module = QMixerLoss(agent_values, mixer, action_space="categorical", delay_value=True)
    loss_module.make_value_estimator(gamma=gamma)
    target_updater = SoftUpdate(loss_module, tau=tau)
    replay_buffer = ReplayBuffer(storage=LazyTensorStorage(buffer_size), batch_size=batch_size)
    optimizer = torch.optim.Adam(loss_module.parameters(), lr=learning_rate)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, start_factor=1, end_factor=0, total_iters=num_updates)
    epsilon_slope = (initial_epsilon - final_epsilon) / exploration_fraction

    observations, _ = env.reset()
    for update in range(1, num_updates + 1):
        # Choose each agent's action, ε-greedily.
        epsilon = max(initial_epsilon - epsilon_slope * update / num_updates, final_epsilon)
        with torch.no_grad():
            greedy_actions = q_network(torch.from_numpy(observations)).argmax(dim=-1)
        explores = torch.rand(greedy_actions.shape) < epsilon
        actions = torch.where(explores, torch.randint_like(greedy_actions, NUM_ACTIONS), greedy_actions)

        # Step the games. All agents of a team get the same reward, which is scaled so that each one's part is about 1.
        next_observations, rewards, truncated, _ = env.step(actions.numpy())
        team_reward = num_sectors * torch.from_numpy(rewards[..., :1]).float()

        # Store a transition for each team of each game. Episodes only run out of time, so none is terminal.
        terminated = torch.zeros_like(team_reward, dtype=torch.bool)
        outcome = {
            OBSERVATION: torch.from_numpy(next_observations),
            "reward": team_reward,
            "done": terminated,
            "terminated": terminated,
        }
        transitions = TensorDict(
            {OBSERVATION: torch.from_numpy(observations), ACTION: actions, "next": outcome},
            batch_size=observations.shape[:2],
        )
        replay_buffer.extend(transitions.flatten())

        # The games' episodes end together.
        if truncated:
            observations, _ = env.reset()
        else:
            observations = next_observations

        # Take one gradient step.
        loss = loss_module(replay_buffer.sample())["loss"]
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(loss_module.parameters(), max_grad_norm)
        optimizer.step()
        schedule.step()
        target_updater.step()

        # Save a checkpoint whenever another equal part of the run is complete.
        if update * CHECKPOINTS // num_updates > (update - 1) * CHECKPOINTS // num_updates:
            checkpoint = game.checkpoint(folder, update * NUM_GAMES)
            torch.save(q_network.state_dict(), checkpoint / "values.pt")

    torch.save(q_network.state_dict(), folder / "values.pt")
    return num_updates * NUM_GAMES


def load(folder: Path, scenario: Scenario) -> TeamPolicy:
    """Return the policy of a run or of a checkpoint, in which each agent takes its best action."""
    q_network = make_q_network().requires_grad_(False)
    q_network.load_state_dict(torch.load(folder / "values.pt"))

    def act(observations: np.ndarray) -> np.ndarray:
        action_values = q_network(torch.from_numpy(observations))
        return action_values.argmax(dim=-1).numpy()

    return TeamPolicy(scenario, act, assisted=True)
