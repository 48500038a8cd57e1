"""The stored results of the allocation game, and the manual's table of them.

`python -m benchmarks.studies.allocation` makes the results, and `python -m tools.publish` puts the table in its page.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from scpf_baselines.policies import YARDSTICKS
from scpf_baselines.rollouts import Estimate, mean_of
from scpf_cli.benchmark_tables import markdown_table

RESULTS = Path(__file__).with_name("allocation.json")
RULES = {"ss": "Static slicing", "gps": "GPS", "scpf": "SCPF"}

Record = dict[str, Any]
"""An evaluation's `rule`, `policy`, training `seed`, `objective`, `deviations`, `target_ratio` and CPU `seconds`."""


def read_records() -> list[Record]:
    return json.loads(RESULTS.read_text(encoding="utf-8"))


def write_records(records: list[Record]) -> None:
    lines = ",\n".join(json.dumps(record) for record in records)
    RESULTS.write_text(f"[\n{lines}\n]\n", encoding="utf-8")


def select(records: list[Record], rule: str, policy: str) -> list[Record]:
    return [record for record in records if (record["rule"], record["policy"]) == (rule, policy)]


def objective(own: list[Record], less: Record | None = None) -> tuple[float, float]:
    """Return the mean objective of some seeds, or its paired difference from another policy's, and a 95% margin.

    The margin joins the noise of the traffic and, if there are several seeds, their spread.
    """
    values = np.array([record["objective"] for record in own])
    deviations = np.mean([record["deviations"] for record in own], axis=0)
    if less is not None:
        values = values - less["objective"]
        deviations = deviations - less["deviations"]
    margin = Estimate(values.mean(), deviations).margin()
    if len(own) > 1:
        margin = np.hypot(margin, mean_of(values).margin())
    return float(values.mean()), float(margin)


def allocation_table() -> str:
    """Each policy's objective under each rule, with the slices' ratios to their targets, and PPO's lead."""
    records = read_records()
    titles = {name: f"`{name}`" for name in YARDSTICKS} | {"ppo": "PPO"}
    lines = []
    for policy, title in titles.items():
        line = [title]
        for rule in RULES:
            own = select(records, rule, policy)
            value, margin = objective(own)
            line.append(f"**{value:.3f}**±{margin:.3f} {_ratios(own)}")
        lines.append(line)

    differences = [objective(select(records, rule, "ppo"), *select(records, rule, "reactive")) for rule in RULES]
    lines.append(["PPO less `reactive`", *(f"{value:+.3f}±{margin:.3f}" for value, margin in differences)])
    table = markdown_table(["Policy", *RULES.values()], lines)

    seconds = [record["seconds"] for record in records if record["policy"] == "ppo"]
    seeds = min(len(select(records, rule, "ppo")) for rule in RULES)
    return (
        f"{table}\nPPO's figures are means over {seeds} seeds. Each took {min(seconds):.0f} to {max(seconds):.0f} s of "
        "CPU time to train, on an AMD EPYC.\n"
    )


def balanced_sentence() -> str:
    """What the manual's callback did to the slices' ratios, beside the same seed without it."""
    records = read_records()
    (balanced,) = select(records, "scpf", "balanced")
    (plain,) = [record for record in select(records, "scpf", "ppo") if record["seed"] == balanced["seed"]]
    return f"With one seed, the callback took the ratios from {_ratios([plain])} to {_ratios([balanced])}.\n"


def _ratios(own: list[Record]) -> str:
    means = np.mean([record["target_ratio"] for record in own], axis=0)
    return "(" + ", ".join(f"{ratio:.2f}" for ratio in means) + ")"
