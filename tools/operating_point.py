"""How many arrivals the equilibrium blocks on the suite's known games: `python -m tools.operating_point`.

It plays `nash` on each task's own runs. The figures go to operating_point.json, from which `tools.publish` makes
the manual's table.
"""

import json
from pathlib import Path

from scpf_baselines import evaluate
from scpf_baselines.benchmark import select_tasks

BLOCKING_FILE = Path(__file__).with_name("operating_point.json")


def measure_blocking() -> dict[str, list[float]]:
    """By task, the part of each slice's arrivals that is blocked."""
    blocking = {}
    for task in select_tasks("known"):
        plan = {"runs": task.runs, "steps": task.steps, "burn_in": task.burn_in, "seed": task.evaluation_seed}
        blocking[task.name] = evaluate(task.scenario(), "nash", nash_conv=False, **plan).blocking.round(4).tolist()
    return blocking


def read_blocking() -> dict[str, list[float]]:
    """The stored figures."""
    return json.loads(BLOCKING_FILE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    BLOCKING_FILE.write_text(json.dumps(measure_blocking(), indent=2) + "\n", encoding="utf-8")
