"""A policy of your own, with no RL library: a rule with three numbers, tuned by SciPy on the batched simulator."""

import gymnasium
import numpy as np
from common import options, report
from scipy import optimize, special

import scpf_baselines
import scpf_env

GAMES, EPISODE = 32, 100


class BackOff:
    """Admit less where the slice already has many users, or where all slices together weigh heavily.

    Any callable from observations, (n, O), to admission probabilities, (n, B), is a policy.
    """

    def __init__(self, layout, parameters):
        self.layout, (self.bias, self.per_user, self.per_weight) = layout, parameters

    def __call__(self, observations):
        users, weight = observations[:, self.layout["users"]], observations[:, self.layout["weight"]]
        return special.expit(self.bias - self.per_user * users - self.per_weight * weight)


def main():
    args = options(__doc__, steps=300_000).parse_args()
    layout = scpf_env.ObservationLayout(args.scenario)
    prices = scpf_baselines.solve_day(args.scenario).prices
    games = gymnasium.make_vec(
        "scpf_baselines:SliceVsNash-v0", GAMES, scenario=args.scenario, max_cycles=EPISODE, prices=prices
    )

    def loss(parameters):
        """One seed brings the same users whatever the policy, so differences between candidates are not luck."""
        policy, total = BackOff(layout, parameters), 0.0
        observations, _ = games.reset(seed=args.seed * GAMES)
        for _ in range(EPISODE):
            observations, rewards, *_ = games.step(policy(observations))
            total += rewards.mean()
        return -total / EPISODE

    start = np.zeros(3)
    search = {"maxfev": max(args.steps // (GAMES * EPISODE), 4), "initial_simplex": [start, *np.eye(3)]}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=search)
    print(f"bias, per_user, per_weight = {best.x.round(2)}, mean reward {-best.fun:.3f}")
    report(args.scenario, {"slice_0": BackOff(layout, start)}, {"slice_0": BackOff(layout, best.x)})


if __name__ == "__main__":
    main()
