"""Playing one episode to draw it."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from scpf_env.envs.core.episodes import Episodes
from scpf_env.envs.core.policy import Lineup, Players
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import Array


def play_back(
    scenario: Scenario, policies: Players, steps: int, seed: int | None, time: int | None = None
) -> Iterator[Callable[[], Array]]:
    """After each step, yield a function that draws it."""
    lineup = Lineup(scenario, policies)
    simulator = Simulator(scenario)
    episode = Episodes(simulator, steps, "rgb_array")
    episode.reset(seed, {"admission": lineup.start(simulator.default_admission), "time": time})
    lineup.reset(simulator.episode_seeds)
    while not episode.truncated:
        episode.step(lineup.act(episode.last.observations))
        yield episode.render
