"""The frozen suite. Any change to what a task plays or how it is scored needs a new `SUITE`."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from scpf_baselines.benchmark.rivals import RIVALS
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.rollouts import Plan, whole_days
from scpf_env import Scenario, load_scenario, sample_scenario
from scpf_env.support import check_int, suggest

SUITE = "scpf-suite-v0"
TRACKS = {"known": "known scenarios", "cities": "unseen cities", "rivals": "unfamiliar rivals"}
SOLO, WORST, OVERALL = "solo", "worst-rivals", "overall"  # the other groups of a summary
TRAINING_SEEDS = (0, 1, 2, 3, 4)
EVALUATION_SEED = 1000  # not the default of `evaluate`, on which people tune
CHECKPOINTS = "checkpoints"
FOCAL = "slice_0"  # the policy's slice, where it plays only one


class Game(NamedTuple):
    """What a learner trains on, once for each seed: a scenario or a family, with all slices or only `agent`."""

    name: str
    budget: int = 300_000
    agent: str | None = None

    def checkpoint(self, folder: Path, steps: int) -> Path:
        """Make the folder for a checkpoint of the run in `folder`. Save there whatever `load` reads."""
        (path := Path(folder, CHECKPOINTS, str(int(steps)))).mkdir(parents=True, exist_ok=True)
        return path


class Task(NamedTuple):
    """One figure of the suite.

    Attributes:
        game: the training whose policy plays it.
        runs, steps, burn_in: what is simulated.
        rivals: a key of `RIVALS`, if the policy plays only `FOCAL`.
        draw: the seed of the test draw, if the game is a family.
        capped: whether a slice that it scores admits everyone in the reference, so that no score can pass 1.
    """

    name: str
    track: str
    game: Game
    runs: int
    steps: int = 360
    burn_in: int = 72
    rivals: str | None = None
    draw: int | None = None
    capped: bool = False

    @property
    def plan(self) -> Plan:
        return Plan(self.runs, self.steps, self.burn_in, EVALUATION_SEED)

    @property
    def solo_plan(self) -> Plan:
        """Half the runs, since they are played once for each slice."""
        return Plan(self.runs // 2, self.steps, self.burn_in, EVALUATION_SEED)

    def checkpoint_plan(self, scenario: Scenario) -> Plan:
        return Plan(max(self.runs // 4, 6), whole_days(scenario, self.steps // 3), self.burn_in, EVALUATION_SEED)

    def scenario(self) -> Scenario:
        return load_scenario(self.game.name) if self.draw is None else sample_scenario(self.game.name, self.draw)

    def agents(self, scenario: Scenario) -> list[str]:
        """The slices that the policy plays."""
        return [FOCAL] if self.rivals else list(scenario.agents)

    def judge(self, scenario: Scenario, plan: Plan) -> Evaluator:
        return (
            Evaluator.against(scenario, plan, FOCAL, RIVALS[self.rivals]) if self.rivals else Evaluator(scenario, plan)
        )


_CITIES, _UNDERDOG, _LOW_LATENCY = Game("cities", 1_000_000), Game("underdog"), Game("low-latency")
_TASKS = (
    Task("paper-game", "known", Game("paper-game"), 16, 540, 108),
    Task("campus", "known", Game("campus"), 40),
    Task("rush-hour", "known", Game("rush-hour"), 16, 720),
    Task("underdog", "known", _UNDERDOG, 32, capped=True),
    Task("low-latency", "known", _LOW_LATENCY, 64),
    Task("micro", "known", Game("micro", agent=FOCAL), 256, 1800, 360, rivals="nash"),
    # For each of the family's four paces: its first test draw from seed 1000 on without events, and with.
    Task("city-1", "cities", _CITIES, 60, draw=1003),
    Task("city-2", "cities", _CITIES, 16, 960, 108, draw=1010, capped=True),
    Task("city-3", "cities", _CITIES, 20, 540, 108, draw=1018),
    Task("city-4", "cities", _CITIES, 16, 960, 108, draw=1001),
    Task("city-5", "cities", _CITIES, 32, 540, 108, draw=1007),
    Task("city-6", "cities", _CITIES, 20, 600, 108, draw=1006),
    Task("city-7", "cities", _CITIES, 36, 540, 108, draw=1000),
    Task("city-8", "cities", _CITIES, 20, 750, 108, draw=1004, capped=True),
    # Runs against `switching` are long, so that the pilot which finds the best response sees a whole cycle.
    Task("underdog-flood", "rivals", _UNDERDOG, 32, rivals="flood"),
    Task("underdog-quiet", "rivals", _UNDERDOG, 32, rivals="quiet", capped=True),
    Task("underdog-switching", "rivals", _UNDERDOG, 12, 1800, 180, rivals="switching"),
    Task("underdog-threshold", "rivals", _UNDERDOG, 32, rivals="threshold"),
    Task("underdog-other-seed", "rivals", _UNDERDOG, 32, rivals="other-seed"),
    Task("low-latency-flood", "rivals", _LOW_LATENCY, 64, rivals="flood"),
    Task("low-latency-quiet", "rivals", _LOW_LATENCY, 64, rivals="quiet"),
    Task("low-latency-switching", "rivals", _LOW_LATENCY, 24, 1800, 180, rivals="switching"),
)
TASKS = {task.name: task for task in _TASKS}
GAMES = {task.game.name: task.game for task in _TASKS}


def select_tasks(names: str | Iterable[str] | None) -> list[Task]:
    """The tasks that have one of these names or are in one of these tracks, in the suite's order; by default all."""
    wanted = list(TRACKS) if names is None else [names] if isinstance(names, str) else list(names)
    wanted = ["known" if name == SOLO else name for name in wanted]
    for name in wanted:
        if name not in TASKS and name not in TRACKS:
            raise ValueError(f"unknown task or track {name!r}; {suggest(str(name), [*TRACKS, *TASKS])}")
    if not wanted:
        raise ValueError("tasks is empty; name a task or a track, or leave it out for all")
    return [task for task in _TASKS if task.name in wanted or task.track in wanted]


def select_seeds(seeds: int | Iterable[int] | None) -> list[int]:
    """Training seeds, each once; by default the protocol's."""
    given = TRAINING_SEEDS if seeds is None else seeds if isinstance(seeds, Iterable) else [seeds]
    if not (chosen := sorted({check_int(seed, "seed", 0) for seed in given})):
        raise ValueError("seeds is empty; give a training seed, or leave it out for 0 to 4")
    return chosen
