"""What a scenario amounts to before anyone plays it: its size, its offered load and the use made of its data."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from scpf_env.model.building import load_model
from scpf_env.model.default_admission import single_probability
from scpf_env.model.loads import LoadModel, least_outage
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.queues import Queues, traffic_warnings
from scpf_env.scenario.slices import CellularSlice, QueueingSlice

LITTLE_USED = 0.5  # of a trace's recorded time
MANY_INCOMPLETE = 0.05  # of its rows


def survey(scenario: Scenario) -> dict[str, Any]:
    """The facts that `scpf check` reports. Loads and service are with everyone admitted, for the day's mean traffic."""
    model = load_model(scenario)
    everyone = np.ones(model.shape)
    loads = model.loads(everyone)
    btds = model.mean_btd(everyone)
    periods = [load_model(scenario, period) for period in range(scenario.num_periods)]
    period_loads = np.array([period.loads(everyone) for period in periods])
    outages = model.outage(everyone)
    slices = [
        {
            "slice": agent,
            "name": scenario.slices[v].name,
            "share": model.shares[v],
            "offered_load": loads[v].sum(),
            "mean_btd": btds[v],
            "btd_target": None if model.has_outage_target[v] else model.btd_target[v],
            "min_rate": scenario.slices[v].min_rate,
            "outage": outages[v] if model.min_rate[v] else None,
            "max_outage": scenario.slices[v].max_outage,
            "sector_load": loads[v],
            "period_load": period_loads[:, v],
        }
        for v, agent in enumerate(scenario.agents)
    ]
    facts: dict[str, Any] = {
        "network": scenario.network.kind,
        "sharing": scenario.sharing,
        "sectors": scenario.num_sectors,
        "unvisited_sectors": int((loads.sum(axis=0) == 0).sum()),
        "periods": scenario.num_periods,
        "slices": slices,
        "layout": _layout(scenario),
        "traces": _traces(scenario),
        "period_duration": scenario.period_duration,
        **_traffic(scenario),
    }

    notes = _file_warnings(facts)
    # A target binds the day's users, most of whom are there at busy times.
    measures = np.sum([period.sector_measure(everyone) for period in periods], axis=(0, 2))
    if (measures <= model.target * period_loads.sum(axis=(0, 2))).all():
        more = "traffic.mean_users" if facts["traffic"] else "arrival_rate"
        notes.append(f"Every target is met with everyone admitted, so there is no game; raise {more}.")
    notes += _tight_caps(scenario, model)
    if facts["times"] and facts["period_duration"] > facts["interval"]:
        notes.append(
            f"period_duration is longer than the table's {facts['interval']} s, so the day runs slower than it did. "
            "To average the table into longer periods, set traffic.interval."
        )
    for trace in facts["traces"]:
        notes += _trace_notes(trace, has_listed_sites=bool(facts["layout"]["file"]))
    return facts | {"notes": notes}


def _file_warnings(facts: dict[str, Any]) -> list[str]:
    """The warnings about every data file. Slices may read the same file, so each warning is given once."""
    notes = []
    for data in [facts["layout"], *facts["traces"], *facts["traffic"]]:
        if data:
            notes += [f"Warning: {data['file']}: {warning}." for warning in data["warnings"]]
    return list(dict.fromkeys(notes))


def _trace_notes(trace: dict[str, Any], *, has_listed_sites: bool) -> list[str]:
    """Notes on a trace of which many rows are incomplete, or of which little is used."""
    notes = []
    if trace["incomplete_rows"] > MANY_INCOMPLETE * trace["rows"]:
        notes.append(
            f"{trace['incomplete_rows']:,} of the {trace['rows']:,} rows of {trace['file']} lack a time, a user or "
            "a position, and are left out; check its columns."
        )

    if trace["used_seconds"] < LITTLE_USED * (trace["recorded_seconds"] - trace["long_gap_seconds"]):
        # Name the setting that loses the most time.
        wider = "sites.coverage_radius" if has_listed_sites else "rings or inter_site_distance"
        short_gaps = trace["gap_seconds"] - trace["long_gap_seconds"]
        lost = {wider: trace["outside_seconds"], "max_gap": short_gaps, "max_speed": trace["jump_seconds"]}
        notes.append(f"Less than half of {trace['file']} is used; for more, raise {max(lost, key=lost.__getitem__)}.")
    return notes


def _tight_caps(scenario: Scenario, model: LoadModel) -> list[str]:
    """Notes on the outage targets that keep out everyone at the default admission."""
    if not model.has_outage_target.any():
        return []
    probability = single_probability(model)
    loads = model.loads(probability[:, None] * np.ones(model.shape))
    notes = []
    for v in np.flatnonzero(model.has_outage_target & (probability == 0)).tolist():
        least = least_outage(model, v, loads)
        if least > model.max_outage[v]:
            finding = "cannot meet its max_outage with its share, so it admits no one"
        else:
            finding = "can meet its max_outage only by closing some sectors, so by default it admits no one"
        notes.append(
            f"{scenario.agents[v]} {finding}. Its least possible outage is {least:.3g}, for a lone user in its best "
            "sector; lower min_rate, or raise max_outage or share."
        )
    return notes


def _layout(scenario: Scenario) -> dict[str, Any] | None:
    if not isinstance(scenario.network, CellularNetwork):
        return None
    terrain = terrain_of(scenario)
    layout = terrain.layout

    sectors = []
    azimuths = (90 - layout.boresight) % 360
    for site, azimuth, power in zip(layout.sector_site, azimuths, layout.power, strict=True):
        x, y = layout.sites[site]
        sectors.append({"site": site, "x": x, "y": y, "azimuth": azimuth, "power": power})

    facts: dict[str, Any] = {
        "file": None,
        "sites": len(layout.sites),
        "width": layout.area.width,
        "height": layout.area.height,
        "coverage_radius": layout.coverage_radius,
        "grid_spacing": terrain.grid.spacing,
        "origin": None,
        "remarks": (),
        "warnings": (),
        "sectors": sectors,
    }

    # A table of sites adds what was found in its file.
    listed = scenario.network.sites
    if listed:
        facts |= {"file": listed.file, "remarks": listed.table.remarks, "warnings": listed.table.warnings}
        origin = listed.table.origin
        if origin:
            facts["origin"] = {"latitude": origin[1], "longitude": origin[0]}
    return facts


def _traffic(scenario: Scenario) -> dict[str, Any]:
    """What each slice's table gave, and the names of the sectors and the times of the periods if tables give them."""
    facts: dict[str, Any] = {"traffic": [], "cells": (), "times": (), "interval": None}
    for agent, slice_ in zip(scenario.agents, scenario.slices, strict=True):
        if not (isinstance(slice_, QueueingSlice) and slice_.traffic):
            continue
        counters = slice_.traffic.counters
        axes = slice_.traffic.axes
        doubts = [f"for {agent}, {text}" for text in traffic_warnings(slice_, Queues.of(slice_, scenario.num_sectors))]
        own = {"slice": agent, "file": slice_.traffic.file, "remarks": counters.remarks}
        facts["traffic"].append(own | {"warnings": (*counters.warnings, *doubts)})
        facts |= {"cells": axes.cells, "times": axes.times, "interval": axes.interval or None}
    return facts


def _traces(scenario: Scenario) -> list[dict[str, Any]]:
    """For each trace, the slices that follow it and how much of it is used."""
    if not isinstance(scenario.network, CellularNetwork):
        return []
    periods = range(scenario.num_periods)
    traces = []
    for mobility, usage in terrain_of(scenario).usage.items():
        followers = []
        for agent, slice_ in zip(scenario.agents, scenario.slices, strict=True):
            if isinstance(slice_, CellularSlice) and mobility in map(slice_.mobility_in, periods):
                followers.append(agent)
        traces.append({"slices": followers, **dataclasses.asdict(usage)})
    return traces
