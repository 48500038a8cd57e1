"""Value decomposition (VDN) on the array form of the sector view: every slice is a team with an agent per sector.

A team's value is the sum of its agents' values, and is learnt from the team's reward alone. The agents of a team share
a network. The teams compete, so each has its own.
"""

import copy

import numpy as np
import torch
from common import options, report
from torch import nn

import scpf_baselines
import scpf_env

NUM_GAMES = 32  # simulated side by side
HIDDEN_UNITS = 64
LEARNING_RATE = 3e-3  # falls linearly to a twentieth
GAMMA = 0.7
TAU = 0.02  # how far the target network moves towards the trained one after each gradient step
BATCH_SIZE = 256
BUFFER_SIZE = 20_000  # steps of one game
EXPLORATION_DECAY = 5  # the chance of a random action falls from 1 at this rate per run, so within its first fifth
FINAL_EPSILON = 0.03


class Team:
    """The learner of one slice. Its network gives the values of an agent's actions, from that agent's observation."""

    def __init__(self, observation_size, levels, num_updates):
        self.levels = levels
        self.network = nn.Sequential(
            nn.Linear(observation_size, HIDDEN_UNITS),
            nn.ReLU(),
            nn.Linear(HIDDEN_UNITS, HIDDEN_UNITS),
            nn.ReLU(),
            nn.Linear(HIDDEN_UNITS, levels),
        )
        self.target_network = copy.deepcopy(self.network).requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.network.parameters(), lr=LEARNING_RATE)
        self.schedule = torch.optim.lr_scheduler.LinearLR(
            self.optimizer, start_factor=1, end_factor=0.05, total_iters=num_updates
        )

    @torch.no_grad()
    def best_actions(self, observations):
        """Return each agent's best level, (n, B), from the observations, (n, B, features)."""
        return self.network(observations).argmax(dim=-1)

    def learn(self, observations, actions, rewards, next_observations):
        """Take one step of double Q-learning on a batch of the team's transitions."""
        # Episodes only ever run out of time, so the next value always counts.
        next_value = team_value(self.target_network, next_observations, self.best_actions(next_observations))
        target = rewards + GAMMA * next_value
        loss = nn.functional.mse_loss(team_value(self.network, observations, actions), target)

        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.schedule.step()
        for target_weight, weight in zip(self.target_network.parameters(), self.network.parameters(), strict=True):
            target_weight.lerp_(weight.detach(), TAU)

    def as_policy(self, scenario):
        """Return the team as it is now, as a policy for evaluation."""
        network = copy.deepcopy(self.network).requires_grad_(False)

        def act(observations):
            return network(torch.from_numpy(observations)).argmax(dim=-1).numpy()

        return scpf_env.TeamPolicy(scenario, act, self.levels)


def team_value(network, observations, actions):
    """Return the sum of the agents' values of their actions, (n,). This sum is all that VDN adds to DQN."""
    agent_values = network(observations).gather(-1, actions[..., None])
    return agent_values.sum(dim=(1, 2))


class ReplayBuffer:
    """The latest transitions. One has the observations, actions, rewards and next observations of a game's teams."""

    def __init__(self):
        self.columns = []
        self.added = 0

    def add(self, *transitions):
        """Store one step of all games, over the oldest ones if the buffer is full."""
        if not self.columns:
            self.columns = [values.new_empty(BUFFER_SIZE, *values.shape[1:]) for values in transitions]
        rows = np.arange(self.added, self.added + NUM_GAMES) % BUFFER_SIZE
        for column, values in zip(self.columns, transitions, strict=True):
            column[rows] = values
        self.added += NUM_GAMES

    def sample(self, team_index):
        """Return a random batch of one team's transitions."""
        rows = torch.randint(min(self.added, BUFFER_SIZE), (BATCH_SIZE,))
        return [column[rows, team_index] for column in self.columns]


def main():
    parser = options(__doc__, steps=64_000)
    parser.add_argument("--levels", type=int, default=11, help="the number of actions (default: 11)")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(args.seed)
    num_updates = max(args.steps // NUM_GAMES, 1)  # one after each step of all games

    # Make the environment, with the equilibrium's prices. Its arrays have the shape (games, teams, sectors, ...).
    prices = scpf_baselines.solve_day(args.scenario).prices
    env = scpf_env.SectorBatch(args.scenario, NUM_GAMES, seed=args.seed * NUM_GAMES, levels=args.levels, prices=prices)
    observations = torch.from_numpy(env.reset()[0])

    teams = {name: Team(observations.shape[-1], args.levels, num_updates) for name in env.teams}
    untrained = {name: team.as_policy(args.scenario) for name, team in teams.items()}
    buffer = ReplayBuffer()

    for update in range(num_updates):
        # Choose each agent's action, ε-greedily.
        epsilon = max(1 - EXPLORATION_DECAY * update / num_updates, FINAL_EPSILON)
        greedy = torch.stack([team.best_actions(observations[:, i]) for i, team in enumerate(teams.values())], dim=1)
        explores = torch.rand(greedy.shape) < epsilon
        actions = torch.where(explores, torch.randint_like(greedy, args.levels), greedy)

        # Step the games. All agents of a team get the same reward, so the first agent's is the team's.
        next_observations, rewards, truncated, _ = env.step(actions.numpy())
        next_observations = torch.from_numpy(next_observations)
        team_rewards = torch.tensor(rewards[..., 0], dtype=torch.float32)
        buffer.add(observations, actions, team_rewards, next_observations)

        # The games' episodes end together.
        if truncated:
            observations = torch.from_numpy(env.reset()[0])
        else:
            observations = next_observations

        # Each team learns from its own transitions.
        for i, team in enumerate(teams.values()):
            team.learn(*buffer.sample(i))
        if update % 200 == 0:
            print(f"{update * NUM_GAMES} steps, mean reward {rewards.mean():.3f}")

    trained = {name: team.as_policy(args.scenario) for name, team in teams.items()}
    report(args.scenario, untrained, trained)


if __name__ == "__main__":
    main()
