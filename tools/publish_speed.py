"""Put the figures of the last `make bench` into the manual: `python -m tools.publish_speed`.

They replace the same figures in speed.json, from which the tables of docs/speed.md are written. A figure that the run
did not measure stays, with the version and the machine that it was measured on.
"""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
MEASURED = ROOT / "runs" / "speed.json"
STORED = Path(__file__).with_name("speed.json")
PAGE = ROOT / "docs" / "speed.md"
MARKED = re.compile(r"(<!-- speed (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)

Figure = dict[str, Any]  # value, interval, version and machine


class Line(NamedTuple):
    label: str
    keys: tuple[str, ...]  # of the figures in its columns
    unit: str


def line(label: str, *keys: str, unit: str = "") -> Line:
    return Line(label, keys, unit)


def on_both_networks(label: str, feature: str) -> Line:
    return line(label, f"paper-game: {feature}", f"paper-game-queueing: {feature}")


# Each table's headings, and its lines.
TABLES = {
    "simulator": (
        ("The batch", "Measured"),
        [
            line("Steps in a second, summed over its games", "steps"),
            line("User-ticks in a second", "user_ticks", unit="million"),
            line("Its speed relative to the same model in vectorised NumPy", "numpy"),
            line("Its speed relative to the bare loop", "bare_loop"),
            line("The gain from a second thread", "threads"),
            line("The gain from a second thread on work that is perfectly parallel", "threads_control"),
        ],
    ),
    "views": (
        ("Interface", "Relative speed"),
        [
            line("One PettingZoo environment", "pettingzoo"),
            line("Gymnasium's vector, from `make_vec`", "gymnasium"),
            line("`SliceVecEnv`", "sb3"),
            line('`SliceVecEnv` with `assisted=True` and `observation="sectors"`', "sb3_assisted"),
            line("`SectorBatch`", "sectors_slice"),
            line('`SectorBatch` with `assisted=True` and `reward="difference"`', "sectors_difference"),
            line("`BiddingVecEnv`", "bidding"),
            line("The vector of `Provider-v0`, on `services`", "provider"),
            line("`AllocationVecEnv`, on `services`", "allocation"),
        ],
    ),
    "rates": (
        ("Feature", "`paper-game`", "`paper-game-queueing`"),
        [
            on_both_networks("A `min_rate` on every slice, in Gymnasium's vector", "min_rate, Gymnasium vector"),
            on_both_networks("A `min_rate` on every slice, in `SectorBatch`", "min_rate, SectorBatch"),
            on_both_networks("[`count_rates`](environment.md#users-rates), in `Simulator`", "count_rates"),
            on_both_networks("[`share_factors`](environment.md#changing-the-shares), in `Simulator`", "share_factors"),
        ],
    ),
    "scaling": (
        ("Game", "Time per user", "Memory per user"),
        [
            line("Ten times the users", "more_users_time", "more_users_memory"),
            line("651 sectors in place of 57", "more_sectors_time", "more_sectors_memory"),
        ],
    ),
    "family": (
        ("A batch of `cities`", "Measured"),
        [
            line("Relative speed of its steps", "cities"),
            line("Relative speed of whole episodes, with new cities at each reset", "cities_episodes"),
            line("Peak memory after drawing 10,000 cities", "cities_memory", unit="GB"),
        ],
    ),
    "training": (
        ("Work", "Measured"),
        [
            line("Training [`marginal`](marginal.md) on `paper-game`, in steps a second", "training_steps"),
            line("That speed, relative to simulating as many games without learning", "training"),
            line("The time of `evaluate(env, model)` over that of `evaluate(scenario, model)`", "own_campus"),
            line("Scoring the rule `adaptive` on the whole [benchmark](benchmark.md)", "suite_adaptive", unit="s"),
            line('Frames of `paper-game` in a second, with `render_mode="rgb_array"`', "frames_rgb_array"),
        ],
    ),
    "solving": (
        ("Work", "Measured"),
        [
            line("One search for the equilibrium of `paper-game-queueing`", "search", unit="ms"),
            line("Its speed relative to best responses in CVXPY", "cvxpy"),
            line("The speed of `solve_bids` relative to best responses by SciPy's SLSQP, at equal accuracy", "slsqp"),
            line("The equilibrium of `services` under SCPF, with the search for others", "services_scpf", unit="s"),
            line("The same under GPS", "services_gps", unit="s"),
            line("The same under static slicing", "services_ss", unit="s"),
            line("`solve_day` on `services` with four periods", "services_day", unit="s"),
            line("One call of `model.outage` on `services`", "outage_call", unit="ms"),
            line("A simulator for a new variant of `services`, on the same maps", "services_simulator", unit="s"),
        ],
    ),
    "setup": (
        ("A new process that does this", "Time"),
        [
            line("Makes `paper-game` and solves it, for the first time", "first_solve", unit="s"),
            line("Does the same again", "later_solve", unit="s"),
            line("Resets an environment for the first time, which compiles the simulator", "first_reset", unit="s"),
            line("Builds the tables of 651 sectors (without the time to start Python)", "large_tables", unit="s"),
            line("Solves the game on those sectors, given their tables", "large_solve", unit="s"),
        ],
    ),
}


def number(value: float, unit: str) -> str:
    if value >= 100:
        return f"{float(f'{value:.3g}'):,.0f}"
    if value >= 10 or unit:
        return f"{float(f'{value:.2g}'):g}"
    return f"{value:.2f}"


def source_of(figure: Figure) -> str:
    return f"version {figure['version']} on {figure['machine']}"


def cell(figure: Figure, unit: str, mark: str) -> str:
    text = f"{number(figure['value'], unit)} {unit}".rstrip()
    if figure["interval"]:
        low, high = (number(end, unit) for end in figure["interval"])
        text += f" ({low} to {high})"
    return f"{text} {mark}".rstrip()


def table(name: str, figures: dict[str, Figure]) -> str:
    """Return a table in Markdown, and under it where its figures come from. A line that lacks a figure is left out."""
    headings, lines = TABLES[name]
    lines = [each for each in lines if all(key in figures for key in each.keys)]

    # The most common source needs no mark, the next gets one dagger, and so on.
    sources = Counter(source_of(figures[key]) for each in lines for key in each.keys)
    marks = {source: "†" * rank for rank, (source, _) in enumerate(sources.most_common())}

    rows = [f"| {' | '.join(headings)} |", "|---" * len(headings) + "|"]
    for label, keys, unit in lines:
        cells = [cell(figures[key], unit, marks[source_of(figures[key])]) for key in keys]
        rows.append(f"| {label} | {' | '.join(cells)} |")
    notes = [f"{mark} Measured with {source}.".lstrip() for source, mark in marks.items()]
    return "\n".join(rows) + "\n\n" + " ".join(notes) + "\n"


def with_tables(page: str, figures: dict[str, Figure]) -> str:
    return MARKED.sub(lambda found: f"{found[1]}\n{table(found[2], figures)}\n{found[3]}", page)


def read_figures(path: Path = STORED) -> dict[str, Figure]:
    return json.loads(path.read_text(encoding="utf-8"))


def publish(measured: dict[str, Figure]) -> None:
    figures = read_figures() | measured
    shown = [key for _, lines in TABLES.values() for each in lines for key in each.keys if key in figures]
    entries = ",\n".join(f"  {json.dumps(key)}: {json.dumps(figures[key])}" for key in shown)
    STORED.write_text(f"{{\n{entries}\n}}\n", encoding="utf-8")
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8"), figures), encoding="utf-8")


if __name__ == "__main__":
    if MEASURED.exists():
        publish(read_figures(MEASURED))
    else:
        print(f"There is no {MEASURED}, which `make bench` writes. The tables keep their stored figures.")
        publish({})
