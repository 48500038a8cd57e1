"""Regret against steps for stock PPO in self-play, over five seeds: the figure of docs/bidding.md.

Usage: python -m benchmarks.studies.bidding_curves train, which rewrites bidding_curves.csv in a few minutes of CPU
       python -m benchmarks.studies.bidding_curves draw PICTURE
"""

import csv
import sys
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

import scpf_baselines
from benchmarks.studies.bidding import new_model, timesteps_for
from scpf_env.rendering.figures import style

SCENARIO = "underdog"
SEEDS = (0, 1000, 2000, 3000, 4000)  # far apart, so that no two runs share traffic
STEPS = 20_000
MARKS = (0, 1_000, 2_000, 3_000, 5_000, 7_500, 10_000, 15_000)  # steps, before the end
PLAN = {"runs": 16, "steps": 50, "burn_in": 1, "seed": 1}  # the same users for every point
DATA = Path(__file__).with_suffix(".csv")
COLUMNS = ("observe", "seed", "steps", "slice_0", "slice_1", "slice_2")


class RegretCurve(BaseCallback):
    """Notes the steps and each slice's regret, before the first rollout after each of MARKS, and at the end."""

    def __init__(self) -> None:
        super().__init__()
        self.points: list[list[float]] = []

    def _on_rollout_start(self) -> None:
        taken = len(self.points)
        if taken < len(MARKS) and self.model.num_timesteps >= timesteps_for(self.model, MARKS[taken]):
            self._measure()

    def _on_step(self) -> bool:
        return True

    def _on_training_end(self) -> None:
        self._measure()

    def _measure(self) -> None:
        steps = self.model.num_timesteps // timesteps_for(self.model, 1)
        regret = scpf_baselines.evaluate_bids(SCENARIO, self.model, **PLAN).regret
        self.points.append([steps, *regret.round(5).tolist()])


def train() -> None:
    rows = []
    for observe in ("all", "own"):
        for seed in SEEDS:
            model = new_model(SCENARIO, observe, seed)
            curve = RegretCurve()
            model.learn(timesteps_for(model, STEPS), curve)
            rows += [[observe, seed, *point] for point in curve.points]
            print(*rows[-1], flush=True)
    with DATA.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows])


@style.house_style()
def draw(picture: str) -> None:
    with DATA.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    figure = style.new_figure(400)
    figure.set_layout_engine("constrained")
    axes = figure.subplots()

    # A thin line for each seed, and a thick one for their mean.
    for observe, colour in (("own", style.COLOURS[1]), ("all", style.COLOURS[0])):
        table = np.array([[float(row[key]) for key in COLUMNS[2:]] for row in rows if row["observe"] == observe])
        table = table.reshape(len(SEEDS), -1, table.shape[-1])
        steps = table[0, :, 0]
        largest = table[..., 1:].max(axis=-1)  # (seeds, points)
        axes.plot(steps, largest.T, color=colour, linewidth=0.6, alpha=0.6)
        axes.plot(steps, largest.mean(axis=0), color=colour, linewidth=2.2, label=f'PPO, observe="{observe}"')

    for name, dashes in (("scpf", ":"), ("myopic", "--")):
        regret = scpf_baselines.evaluate_bids(SCENARIO, name, **PLAN).regret.max()
        axes.axhline(regret, color=style.INK, linestyle=dashes, linewidth=0.9, label=name)

    axes.set_title(f"Self-play on {SCENARIO}: five seeds and their mean", weight="bold")
    axes.set(yscale="log", xlim=(0, steps[-1]), xlabel="steps of the game", ylabel="the largest regret of a slice")
    ticks = [0.02, 0.05, 0.1, 0.2, 0.4]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.xaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(picture)


if __name__ == "__main__":
    torch.set_num_threads(1)
    if sys.argv[1:] == ["train"]:
        train()
    elif len(sys.argv) == 3 and sys.argv[1] == "draw":
        draw(sys.argv[2])
    else:
        sys.exit(__doc__)
