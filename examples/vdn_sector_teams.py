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

GAMES, BATCH, MEMORY, GAMMA = 32, 256, 20_000, 0.7


def as_policy(scenario, network, levels):
    """A team maps its agents' observations, (n, B, 15), to their levels, (n, B)."""
    network = copy.deepcopy(network).requires_grad_(False)
    return scpf_env.TeamPolicy(scenario, lambda seen: network(torch.from_numpy(seen)).argmax(-1).numpy(), levels)


class Team:
    def __init__(self, size, levels, updates):
        self.network = nn.Sequential(
            nn.Linear(size, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, levels)
        )
        self.target = copy.deepcopy(self.network).requires_grad_(False)
        self.optimizer = torch.optim.Adam(self.network.parameters(), 3e-3)
        self.schedule = torch.optim.lr_scheduler.LinearLR(self.optimizer, 1, 0.05, updates)

    def learn(self, seen, actions, rewards, following):
        """One step of double Q-learning. Episodes only ever run out of time, so the next value always counts."""
        with torch.no_grad():
            best = self.network(following).argmax(-1, keepdim=True)
            goal = rewards + GAMMA * self.target(following).gather(-1, best).sum((1, 2))
        value = self.network(seen).gather(-1, actions[..., None]).sum((1, 2))
        self.optimizer.zero_grad()
        nn.functional.mse_loss(value, goal).backward()
        self.optimizer.step()
        self.schedule.step()
        for slow, quick in zip(self.target.parameters(), self.network.parameters(), strict=True):
            slow.lerp_(quick.detach(), 0.02)


def main():
    parser = options(__doc__, steps=64_000)
    parser.add_argument("--levels", type=int, default=11, help="the number of actions (default: 11)")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small
    torch.manual_seed(args.seed)
    prices = scpf_baselines.solve_day(args.scenario).prices
    games = scpf_env.SectorBatch(args.scenario, GAMES, args.seed * GAMES, levels=args.levels, prices=prices)
    seen, rounds = torch.from_numpy(games.reset()[0]), max(args.steps // GAMES, 1)
    teams = {name: Team(seen.shape[-1], args.levels, rounds) for name in games.teams}

    def policies():
        return {name: as_policy(args.scenario, team.network, args.levels) for name, team in teams.items()}

    untrained, memory = policies(), None
    for turn in range(rounds):
        with torch.no_grad():
            greedy = torch.stack([team.network(seen[:, i]).argmax(-1) for i, team in enumerate(teams.values())], 1)
        explores = torch.rand(greedy.shape) < max(1 - 5 * turn / rounds, 0.03)
        actions = torch.where(explores, torch.randint_like(greedy, args.levels), greedy)
        following, rewards, ended, _ = games.step(actions.numpy())
        step = (seen, actions, torch.tensor(rewards[..., 0], dtype=torch.float32), torch.from_numpy(following))
        seen = torch.from_numpy(games.reset()[0]) if ended else step[-1]

        memory = memory or [part.new_empty(MEMORY, *part.shape[1:]) for part in step]
        for store, part in zip(memory, step, strict=True):
            store[np.arange(turn * GAMES, (turn + 1) * GAMES) % MEMORY] = part
        for i, team in enumerate(teams.values()):
            sample = torch.randint(min((turn + 1) * GAMES, MEMORY), (BATCH,))
            team.learn(*(store[sample, i] for store in memory))
        if turn % 200 == 0:
            print(f"{turn * GAMES} steps, mean reward {rewards.mean():.3f}")
    report(args.scenario, untrained, policies())


if __name__ == "__main__":
    main()
