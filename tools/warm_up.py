"""Compile the kernels, and build the tables, that most tests need: `python -m tools.warm_up`.

`make test` runs this beside the linters, which leave a core idle. Otherwise each of pytest's processes would do the
same work for itself.
"""

import numpy as np

import scpf_agents
import scpf_env


def main() -> None:
    for scenario in ("tiny", "paper-game", "campus", "low-latency", "underdog", "services"):
        games = scpf_agents.SectorVecEnv(scenario, 1)
        games.reset()
        games.step(np.ones(games.num_envs, int))

    bidding = scpf_env.bidding_env("tiny")
    bidding.reset()
    bidding.step({agent: bidding.action_space(agent).sample() for agent in bidding.agents})


if __name__ == "__main__":
    main()
