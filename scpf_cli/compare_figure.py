"""The figure of `scpf compare`: each slice's scores, its users' rates, and the learning curves of any runs."""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from scpf_baselines import Comparison, Evaluation
from scpf_baselines.evaluation import learning_curves
from scpf_baselines.policies import BASELINES
from scpf_cli.compare_tables import KNOWS_MODEL, mark, measure_name
from scpf_env.rendering import plain, scenario_title, slice_names
from scpf_env.rendering.figures import style
from scpf_env.simulation import rate_quantile
from scpf_env.support import Array, write_whole

COLUMNS = 4
FAR = 1.4  # a ratio to the target beyond this is written out, so that it does not squeeze the others together
OVER = "#fbe9e4"
TAIL = 0.002  # the share of users at either end whose rates are left off the chart
BUILT_IN = (style.COLOURS[-1], *style.COLOURS[:-1], "#5d3a9b", "#8c6d31", "#808080")
OWN = ("#b2182b", "#17807e", "#6b8e00", "#a6179b", "#24338f", "#c9a400", "#ff6f61")
MARKERS = "os^Dv<>PX"


@style.house_style()
def save_figure(result: Comparison, policies: Mapping[str, Any], path: Path) -> None:
    """Draw a comparison. `policies` are those compared, by label; run folders among them add their curves."""
    scenario = result.scenario
    curves = learning_curves(scenario, policies)
    looks = looks_of(result.evaluations)
    key = _key(result, looks)

    # Each slice has a column of panels. With many slices, the columns continue in further blocks below.
    panel_heights = [310, 230]  # in pixels
    if curves:
        panel_heights += [165, 165]
    panels = len(panel_heights)
    columns = min(scenario.num_slices, COLUMNS)
    blocks = math.ceil(scenario.num_slices / columns)
    legend_rows = math.ceil(len(key) / COLUMNS)
    figure = style.new_figure(60 + 20 * legend_rows + blocks * sum(panel_heights))
    figure.set_layout_engine("constrained")
    grid = figure.subplots(blocks * panels, columns, squeeze=False, height_ratios=panel_heights * blocks)

    rows = result.rows
    reference = next(iter(result.evaluations.values()))
    measure = measure_name(scenario)
    for v in range(blocks * columns):
        block, column = divmod(v, columns)
        own = grid[block * panels : (block + 1) * panels, column]
        if v >= scenario.num_slices:
            for axes in own:
                axes.set_axis_off()
            continue
        own[0].set_title(slice_names(scenario, 26)[v], weight="bold")
        _scores(own[0], rows[v :: scenario.num_slices], looks)
        _rates(own[1], result, looks, v)
        if curves:
            _learning(own[2], own[3], {label: of[v] for label, of in curves.items() if v in of}, looks, reference, v)
        if column == 0:
            names = ("score", "users below that rate", "users in training", f"{measure} / target")
            for axes, name in zip(own, names, strict=False):
                axes.set_ylabel(name)

    figure.suptitle(f"Scores and users' rates on {scenario_title(scenario)}", weight="bold")
    handles, labels = zip(*key, strict=True)
    legend = figure.legend(handles, ["."] * len(key), loc="outside lower center", ncols=COLUMNS, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a legend would drop labels that start with "_"
        text.set_text(label)
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    write_whole(path, content)


def looks_of(labels: Iterable[str]) -> dict[str, Any]:
    """A colour and a marker that follow from the label, so that a policy looks the same in every figure.

    Should two labels draw the same pair, the later one keeps its colour and takes another marker.
    """
    looks: dict[str, Any] = {}
    for label in labels:
        if label in BASELINES:
            number = list(BASELINES).index(label)
            colour = BUILT_IN[number % len(BUILT_IN)]
            marker = number
        else:
            marker, number = divmod(zlib.crc32(label.encode(errors="replace")), len(OWN))
            colour = OWN[number]
        choices = [{"color": colour, "marker": MARKERS[(marker + i) % len(MARKERS)]} for i in range(len(MARKERS))]
        looks[label] = next((look for look in choices if look not in looks.values()), choices[0])
    return looks


def _key(result: Comparison, looks: Mapping[str, Any]) -> list[tuple[Artist, str]]:
    """The legend: the policies, and then what the other marks mean."""
    rows = result.rows
    grey: dict[str, Any] = {"color": style.INK, "linewidth": 0.7}
    key: list[tuple[Artist, str]] = [
        (Line2D([], [], linestyle="", **look), _tail(label, 28) + mark(result.evaluations[label]))
        for label, look in looks.items()
    ]
    key.append((Line2D([], [], linestyle="--", **grey), "equilibrium"))
    key.append((Patch(color=OVER), f"{measure_name(result.scenario)} over the target"))
    key.append((Line2D([], [], marker="|", **grey), "95% interval"))
    if any(row["feasible"] is False and row["adjusted_target_ratio"] <= FAR for row in rows):
        key.append((Line2D([], [], linestyle="", marker="o", markerfacecolor="white", **grey), "hollow: infeasible"))
    if any(row["feedback_ceiling"] for row in rows):
        key.append((Line2D([], [], linestyle=":", **grey), "feedback ceiling against nash"))
    return [*key, (Patch(visible=False), f"{KNOWS_MODEL} knows the load model")]


def _scores(axes: Axes, rows: Sequence[Mapping[str, Any]], looks: Mapping[str, Any]) -> None:
    """Draw each policy's score against its ratio to the target. `rows` are one slice's, the equilibrium's first."""
    far = []
    limit = max(FAR, rows[0]["adjusted_target_ratio"] * 1.05)
    for row in rows:
        label = row["policy"]
        target_ratio = row["adjusted_target_ratio"]
        score = row["score"] or 0
        if target_ratio > limit:
            far.append(f"{_tail(label, 16)}: {score:.2f} at {target_ratio:.2f}")
            continue
        fill: dict[str, Any] = {"markerfacecolor": "white"} if row["feasible"] is False else {}
        margins = {"xerr": row["adjusted_target_ratio_ci"], "yerr": row["score_ci"] or 0}
        axes.errorbar(target_ratio, score, markersize=5.5, elinewidth=0.9, **margins, **fill, **looks[label])

    # Lines at the equilibrium's score and at the ceiling.
    axes.axhline(rows[0]["score"] or 0, color=style.INK, linestyle="--", linewidth=0.7)
    ceiling = rows[0]["feedback_ceiling"]
    if ceiling:
        axes.axhline(ceiling, color=style.INK, linestyle=":", linewidth=0.7)
    axes.margins(0.1)
    if rows[0]["score"] is None:
        axes.set_ylim(-0.05, 1)
        axes.text(0.5, 0.5, "nash carries no one", transform=axes.transAxes, horizontalalignment="center")

    # Shade what is over the target, and keep some of both sides in view.
    left, right = axes.get_xlim()
    left = min(left, 0.96)
    right = max(right, 1.04)
    axes.axvspan(1, right, color=OVER, zorder=0)
    axes.set_xlim(left, right)
    axes.set_xlabel("outage / max_outage" if rows[0]["btd_target"] is None else "mean BTD / target")
    if far:
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom, top + 0.07 * (top - bottom) * (len(far) + 1))
        note = "\n".join(["Off the chart:", *far])
        axes.text(0.03, 0.99, note, transform=axes.transAxes, verticalalignment="top", size=7.5)


def _rates(axes: Axes, result: Comparison, looks: Mapping[str, Any], v: int) -> None:
    """Draw the cumulative distribution of slice `v`'s users' rates under each policy."""
    slice_ = result.scenario.slices[v]
    ends = []
    for label, evaluation in result.evaluations.items():
        shares = evaluation.rate_distribution
        if shares is None or not shares[v].any():
            continue
        # A bin's users are all below its upper edge, which lies halfway to the next bin's centre.
        upper_edges = evaluation.rates * math.sqrt(evaluation.rates[1] / evaluation.rates[0])
        median = int(np.searchsorted(shares[v].cumsum(), 0.5))
        axes.plot(upper_edges, shares[v].cumsum(), linewidth=1, markersize=3.5, markevery=[median], **looks[label])
        ends += [float(rate_quantile(shares[v], quantile)) for quantile in (TAIL, 1 - TAIL)]
    if not ends:
        axes.set_axis_off()
        return

    # A guarantee is about the few slowest users, whom only a logarithmic scale shows.
    axes.set(xscale="log", xlabel="rate (Mbit/s)", ylim=(0, 1.02))
    if slice_.min_rate is not None:
        ends.append(slice_.min_rate)
        axes.set(yscale="log", ylim=(min(TAIL, (slice_.max_outage or 1) / 5), 1.2))
        axes.axvline(slice_.min_rate, color=style.FAINT, linewidth=0.7)
    axes.set_xlim(min(ends) / 1.3, max(ends) * 1.3)
    if slice_.min_rate and slice_.max_outage:  # a curve that enters this corner breaks the guarantee
        axes.fill_between([axes.get_xlim()[0], slice_.min_rate], slice_.max_outage, 1.2, color=OVER, zorder=0)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def _learning(
    load: Axes,
    btd: Axes,
    curves: Mapping[str, dict[str, Array]],
    looks: Mapping[str, Any],
    reference: Evaluation,
    v: int,
) -> None:
    for axes, column, line in ((load, "carried_load", reference.carried_load[v]), (btd, "btd_over_target", 1)):
        axes.axhline(line, color=style.INK, linestyle="--", linewidth=0.7)
        for label, curve in curves.items():
            every = max(len(curve["steps"]) // 6, 1)
            axes.plot(curve["steps"], curve[column], linewidth=1, markersize=3.5, markevery=every, **looks[label])
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        if not curves:
            axes.set_xticks([])
            axes.text(0.5, 0.75, "not trained", transform=axes.transAxes, horizontalalignment="center")
    btd.set_xlabel("training steps")
    # An untrained policy can be far over its target, and would flatten the rest of the curve.
    late = np.concatenate([[1], *(c["btd_over_target"][len(c["steps"]) // 2 :] for c in curves.values())])
    low = np.nanmin(late)
    high = np.nanmax(late)
    btd.set_ylim(low - 0.05, high * 1.1)


def _tail(label: str, width: int) -> str:
    """The end of a path says more than its start."""
    label = plain(label, 10_000)
    if len(label) <= width:
        return label
    return "..." + label[3 - width :]
