"""The frozen suite. Any change to what a task plays or how it is scored needs a new `SUITE`."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from scpf_baselines.benchmark.suite.rivals import RIVALS, Switching
from scpf_baselines.evaluation import Evaluator
from scpf_baselines.policies import PolicySpec
from scpf_baselines.rollouts import RolloutPlan, whole_days
from scpf_baselines.rollouts.episodes import MAX_SEED
from scpf_env import Scenario, load_scenario, sample_scenario
from scpf_env.support import check_int, suggest

SUITE = "scpf-suite-v0"
TRACKS = {"known": "known scenarios", "cities": "unseen cities", "rivals": "unfamiliar rivals"}
# The groups of tasks that a summary has beside the tracks.
SOLO = "solo"
WORST = "worst-rivals"
OVERALL = "overall"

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
        """Make and return the folder for a checkpoint of the run in `folder`. Save there whatever `load` reads."""
        path = Path(folder, CHECKPOINTS, str(int(steps)))
        path.mkdir(parents=True, exist_ok=True)
        return path


class Task(NamedTuple):
    """One figure of the suite.

    Attributes:
        game: the training whose policy plays it.
        runs, steps, burn_in: what is simulated.
        rivals: a key of `RIVALS`, if the policy plays only `FOCAL`.
        draw: the seed of the test draw, if the game is a family.
        capped: whether a slice that it scores admits everyone in the reference, so that no score can pass 1.
        evaluation_seed: picks the traffic.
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
    evaluation_seed: int = EVALUATION_SEED

    @property
    def plan(self) -> RolloutPlan:
        """What is simulated for the task's score."""
        return RolloutPlan(self.runs, self.steps, self.burn_in, self.evaluation_seed)

    @property
    def solo_plan(self) -> RolloutPlan:
        """Half the runs, since they are played once for each slice."""
        return RolloutPlan(self.runs // 2, self.steps, self.burn_in, self.evaluation_seed)

    def checkpoint_plan(self, scenario: Scenario) -> RolloutPlan:
        """Fewer and shorter runs, for one point of a learning curve."""
        runs = max(self.runs // 4, 6)
        steps = whole_days(scenario, self.steps // 3)
        return RolloutPlan(runs, steps, self.burn_in, self.evaluation_seed)

    def scenario(self) -> Scenario:
        """The scenario that is played: the game's own, or the test draw of its family."""
        if self.draw is None:
            return load_scenario(self.game.name)
        return sample_scenario(self.game.name, self.draw)

    def agents(self, scenario: Scenario) -> list[str]:
        """The slices that the policy plays."""
        if self.rivals:
            return [FOCAL]
        return list(scenario.agents)

    def evaluator(self, scenario: Scenario, plan: RolloutPlan) -> Evaluator:
        """What scores policies against the task's reference: the best response to its rivals, or the equilibrium."""
        if self.rivals:
            return Evaluator.against(scenario, plan, FOCAL, rivals_on(self.rivals, plan.seed))
        return Evaluator(scenario, plan)


def rivals_on(name: str, evaluation_seed: int) -> PolicySpec:
    """The rivals of a name, as they play on some traffic.

    The protocol's episodes are frozen. On all other traffic the seed also decides when the `switching` rivals switch.
    """
    if name == "switching" and evaluation_seed != EVALUATION_SEED:
        return PolicySpec(name, functools.partial(Switching, seed=evaluation_seed))
    return RIVALS[name]


_CITIES = Game("cities", 1_000_000)
_UNDERDOG = Game("underdog")
_LOW_LATENCY = Game("low-latency")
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


def select_tasks(names: str | Iterable[str] | None, eval_seed: int | None = None) -> list[Task]:
    """The tasks that have one of these names or are in one of these tracks, in the suite's order; by default all.

    With `eval_seed` they are played on other traffic than the protocol's.
    """
    if names is None:
        names = TRACKS
    elif isinstance(names, str):
        names = [names]

    wanted = set()
    for name in names:
        if name == SOLO:
            name = "known"
        if name not in TASKS and name not in TRACKS:
            raise ValueError(f"unknown task or track {name!r}; {suggest(str(name), [*TRACKS, *TASKS])}")
        wanted.add(name)
    if not wanted:
        raise ValueError("tasks is empty; name a task or a track, or leave it out for all")

    tasks = [task for task in _TASKS if task.name in wanted or task.track in wanted]
    if eval_seed is None:
        return tasks
    eval_seed = check_int(eval_seed, "eval_seed", 0)
    if eval_seed > MAX_SEED:
        raise ValueError(f"eval_seed must be at most {MAX_SEED}, not {eval_seed}")
    return [task._replace(evaluation_seed=eval_seed) for task in tasks]


def select_seeds(seeds: int | Iterable[int] | None) -> list[int]:
    """Training seeds, in order and each once; by default the protocol's."""
    if seeds is None:
        seeds = TRAINING_SEEDS
    elif not isinstance(seeds, Iterable):
        seeds = [seeds]

    chosen = sorted({check_int(seed, "seed", 0) for seed in seeds})
    if not chosen:
        raise ValueError("seeds is empty; give a training seed, or leave it out for 0 to 4")
    return chosen
