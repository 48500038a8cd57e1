"""A policy of your own, with no RL library: a rule with three numbers, tuned by SciPy on the batched simulator."""

import gymnasium
import numpy as np
from common import options, report
from scipy import optimize, special

import scpf_baselines
import scpf_env

NUM_GAMES = 32  # simulated side by side
EPISODE_STEPS = 100


class BackOff:
    """Admit less where the slice already has many users, or where all slices together weigh heavily.

    Any callable from observations, (n, O), to admission probabilities, (n, B), is a policy.
    """

    def __init__(self, layout, parameters):
        self.layout = layout
        self.bias, self.per_user, self.per_weight = parameters

    def __call__(self, observations):
        users = observations[:, self.layout["users"]]
        weight = observations[:, self.layout["weight"]]
        return special.expit(self.bias - self.per_user * users - self.per_weight * weight)


def main():
    args = options(__doc__, steps=300_000).parse_args()
    layout = scpf_env.ObservationLayout(args.scenario)

    # Play slice_0 against the equilibrium. At the equilibrium's prices, the best reward also meets the BTD target.
    prices = scpf_baselines.solve_day(args.scenario).prices
    envs = gymnasium.make_vec(
        "scpf_baselines:SliceVsNash-v0", NUM_GAMES, scenario=args.scenario, max_cycles=EPISODE_STEPS, prices=prices
    )

    def loss(parameters):
        """Return minus the mean reward of one episode in each game."""
        policy = BackOff(layout, parameters)
        # One seed brings the same users whatever the policy, so differences between candidates are not luck.
        observations, _ = envs.reset(seed=args.seed * NUM_GAMES)
        total_reward = 0.0
        for _ in range(EPISODE_STEPS):
            observations, rewards, *_ = envs.step(policy(observations))
            total_reward += rewards.mean()
        return -total_reward / EPISODE_STEPS

    # Search from the rule that admits half of all users, with as many candidates as the budget allows.
    start = np.zeros(3)
    candidates = max(args.steps // (NUM_GAMES * EPISODE_STEPS), 4)
    search = {"maxfev": candidates, "initial_simplex": [start, *np.eye(3)]}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=search)

    print(f"bias, per_user, per_weight = {best.x.round(2)}, mean reward {-best.fun:.3f}")
    report(args.scenario, untrained={"slice_0": BackOff(layout, start)}, trained={"slice_0": BackOff(layout, best.x)})


if __name__ == "__main__":
    main()
