"""PPO in plain PyTorch, in the manner of CleanRL, with a reward and an observation of its own.

All slices learn by self-play, with one small network that is applied to every sector. The trained agent is then scored
in the wrapped environment, so nothing that the wrappers do has to be written a second time.
"""

import numpy as np
import torch
from common import options
from gymnasium import spaces
from pettingzoo.utils import BaseParallelWrapper
from torch import nn
from torch.distributions import Bernoulli

import scpf_baselines
import scpf_env

NUM_GAMES = 8  # played side by side
EPISODE_STEPS = 400
ROLLOUT_STEPS = 32  # of each game, between updates
NUM_MINIBATCHES = 8
HIDDEN_UNITS = 32
LEARNING_RATE = 6e-3  # falls linearly to 0
GAMMA = 0.8
GAE_LAMBDA = 0.7
CLIP_RANGE = 0.2
VALUE_WEIGHT = 0.5
MAX_GRADIENT_NORM = 0.5
MAX_LOGIT = 4  # an assisted environment reads the actions -1 and 1 as the logits -4 and 4


class RelativeReward(BaseParallelWrapper):
    """Pays a slice for its users less its excess delay, relative to its usual number of users.

    The info `cost` is positive while the slice's delay is over its target. Large and small slices get rewards of the
    same size, around 0, so they can share one critic.
    """

    RATE = 0.01  # the part of the way that the usual number of users moves towards the present one in a step

    def reset(self, seed=None, options=None):
        self.usual_load = {}
        return self.env.reset(seed=seed, options=options)

    def step(self, actions):
        observations, _, terminations, truncations, infos = self.env.step(actions)
        rewards = {}
        for name, info in infos.items():
            load = info["carried_load"]
            usual = self.usual_load.get(name, load)
            rewards[name] = (load - info["cost"] - usual) / max(usual, 1)
            self.usual_load[name] = usual + self.RATE * (load - usual)
        return observations, rewards, terminations, truncations, infos


class WithTrend(BaseParallelWrapper):
    """Adds a column to each sector's row: how much the weight of all slices there has changed in the last step."""

    def __init__(self, env):
        super().__init__(env)
        self.weight_column = env.unwrapped.observation_layout["weight"]
        sectors, features = env.observation_space("slice_0").shape
        self.space = spaces.Box(-np.inf, np.inf, (sectors, features + 1), np.float32)

    def observation_space(self, agent):
        return self.space

    def reset(self, seed=None, options=None):
        observations, infos = self.env.reset(seed=seed, options=options)
        self.previous = observations
        return self.add_trend(observations), infos

    def step(self, actions):
        observations, *rest = self.env.step(actions)
        return self.add_trend(observations), *rest

    def add_trend(self, observations):
        extended = {}
        for name, table in observations.items():
            trend = table[:, self.weight_column] - self.previous[name][:, self.weight_column]
            extended[name] = np.hstack([table, trend])
        self.previous = observations
        return extended


def make_env(scenario):
    """Return the environment for both training and scoring. `assisted` adds the hold, which meets the delay target."""
    env = scpf_env.parallel_env(scenario, EPISODE_STEPS, assisted=True, observation="sectors")
    return WithTrend(RelativeReward(env))


def make_network(features, output_gain):
    """Return a network from each sector's row to one number."""
    hidden = [nn.Linear(features, HIDDEN_UNITS), nn.Linear(HIDDEN_UNITS, HIDDEN_UNITS)]
    output = nn.Linear(HIDDEN_UNITS, 1)
    for layer, gain in [(hidden[0], 2**0.5), (hidden[1], 2**0.5), (output, output_gain)]:
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(hidden[0], nn.ReLU(), hidden[1], nn.ReLU(), output, nn.Flatten(-2))


class Agent(nn.Module):
    """An actor and a critic for tables of shape (..., sectors, features)."""

    def __init__(self, features):
        super().__init__()
        self.actor = make_network(features, output_gain=0.01)
        self.critic = make_network(features, output_gain=1)

    def value(self, tables):
        return self.critic(tables).mean(dim=-1)

    def logits(self, tables):
        """Return how much to favour each sector over the others. The hold decides how many users to admit in all."""
        outputs = self.actor(tables)
        return outputs - outputs.mean(dim=-1, keepdim=True)

    def coins(self, tables):
        """Return the policy that explores: each sector tosses a coin, and admits everyone or no one."""
        return Bernoulli(logits=self.logits(tables), validate_args=False)

    @torch.no_grad()
    def act(self, observations):
        """Return the slices' actions without exploration: each sector admits with the probability of its coin."""
        actions = (self.logits(stack([observations])[0]) / MAX_LOGIT).clamp(-1, 1)
        return dict(zip(observations, actions.numpy(), strict=True))


def stack(games):
    """Turn a dict by slice for each game into one tensor, (games, slices, ...)."""
    return torch.from_numpy(np.array([list(by_slice.values()) for by_slice in games], np.float32))


@torch.no_grad()
def collect_rollout(agent, envs, tables):
    """Play all games from the observations `tables`. Return a batch to learn from, and the latest observations."""
    # Play.
    steps = []
    for _ in range(ROLLOUT_STEPS):
        coins = agent.coins(tables)
        tosses = coins.sample()
        actions = (2 * tosses - 1).numpy()
        results = [env.step(dict(zip(env.agents, own, strict=True))) for env, own in zip(envs, actions, strict=True)]
        observations, rewards, *_ = zip(*results, strict=True)
        next_tables = stack(observations)

        # Episodes only run out of time, so the value of an episode's last observation counts too.
        values = agent.value(tables)
        errors = stack(rewards) + GAMMA * agent.value(next_tables) - values
        has_ended = not envs[0].agents  # all games end together
        steps.append((tables, tosses, coins.log_prob(tosses).sum(dim=-1), values, errors, torch.tensor(has_ended)))

        tables = next_tables
        if has_ended:
            tables = stack([env.reset()[0] for env in envs])
    seen, tosses, log_probs, values, errors, ends = map(torch.stack, zip(*steps, strict=True))

    # Estimate the advantages, from the last step backwards.
    advantages = errors.clone()
    for step in reversed(range(ROLLOUT_STEPS - 1)):
        if not ends[step]:
            advantages[step] += GAMMA * GAE_LAMBDA * advantages[step + 1]

    # Each step of each slice of each game is one sample.
    batch = [column.flatten(0, 2) for column in (seen, tosses, log_probs, advantages, advantages + values)]
    return batch, tables


def ppo_loss(agent, tables, tosses, old_log_probs, advantages, returns):
    """Return PPO's clipped loss on one minibatch."""
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratio = (agent.coins(tables).log_prob(tosses).sum(dim=-1) - old_log_probs).exp()
    clipped_ratio = ratio.clamp(1 - CLIP_RANGE, 1 + CLIP_RANGE)
    policy_loss = -torch.min(ratio * advantages, clipped_ratio * advantages).mean()
    return policy_loss + VALUE_WEIGHT * nn.functional.mse_loss(agent.value(tables), returns)


def train(scenario, steps, seed):
    """Return an agent that has played this many steps of the game."""
    torch.manual_seed(seed)
    envs = [make_env(scenario) for _ in range(NUM_GAMES)]
    tables = stack([env.reset(seed=seed * NUM_GAMES + game)[0] for game, env in enumerate(envs)])

    agent = Agent(features=tables.shape[-1])
    optimizer = torch.optim.Adam(agent.parameters(), lr=LEARNING_RATE, eps=1e-5)
    num_updates = steps // (NUM_GAMES * ROLLOUT_STEPS)
    for update in range(num_updates):
        batch, tables = collect_rollout(agent, envs, tables)

        # Learn from each sample once. Fresh samples cost little.
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / num_updates)
        for samples in torch.randperm(len(batch[0])).chunk(NUM_MINIBATCHES):
            loss = ppo_loss(agent, *(column[samples] for column in batch))
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.parameters(), MAX_GRADIENT_NORM)
            optimizer.step()
        if update % 50 == 0:
            print(f"update {update} of {num_updates}")
    return agent


def jain_index(step):
    """Return, for each game, how evenly the slices divide the users: 1 if equally, and 1/slices if one has them all."""
    loads = step.carried_load  # (games, slices)
    return loads.mean(axis=1) ** 2 / np.maximum((loads**2).mean(axis=1), 1e-9)


def main():
    parser = options(__doc__, steps=120_000)
    parser.set_defaults(scenario="campus")
    args = parser.parse_args()
    torch.set_num_threads(1)  # more only slow down networks this small

    agent = train(args.scenario, args.steps, args.seed)

    # Score the agent in a new environment with the same wrappers. The equilibrium scores 1.
    env = make_env(args.scenario)
    result = scpf_baselines.evaluate(env, agent.act, metrics={"jain": jain_index}, nash_conv=False)
    print("Each slice's score:", result.score.round(3))
    print("BTD over the target:", result.btd_ratio.round(3))
    print(f"Jain's index: {result.metrics['jain']:.3f} +- {result.metrics_ci['jain']:.3f}")


if __name__ == "__main__":
    main()
