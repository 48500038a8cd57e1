"""What a scenario amounts to before anyone plays it: its size, its offered load and the use made of its data."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from scpf_env.model.loads import load_model
from scpf_env.model.terrain import terrain_of
from scpf_env.scenario.model import Scenario
from scpf_env.scenario.networks import CellularNetwork
from scpf_env.scenario.slices import CellularSlice

LITTLE_USED = 0.5  # of a trace's recorded time
MANY_INCOMPLETE = 0.05  # of its rows


def survey(scenario: Scenario) -> dict[str, Any]:
    """The facts that `scpf check` reports. Loads and BTDs are with everyone admitted, for the day's mean traffic."""
    model = load_model(scenario)
    everyone = np.ones(model.shape)
    loads, btds = model.loads(everyone), model.mean_btd(everyone)
    slices = [
        {
            "slice": agent,
            "name": scenario.slices[v].name,
            "share": model.shares[v],
            "offered_load": loads[v].sum(),
            "mean_btd": btds[v],
            "btd_target": model.btd_target[v],
            "sector_load": loads[v],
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
    }
    files = filter(None, [facts["layout"], *facts["traces"]])
    notes = [f"Warning: {data['file']}: {warning}." for data in files for warning in data["warnings"]]
    if (btds <= model.btd_target).all():
        notes.append("Every target is met with everyone admitted, so there is no game; raise arrival_rate.")
    for trace in facts["traces"]:
        if trace["incomplete_rows"] > MANY_INCOMPLETE * trace["rows"]:
            notes.append(
                f"{trace['incomplete_rows']:,} of the {trace['rows']:,} rows of {trace['file']} lack a time, a user or "
                "a position, and are left out; check its columns."
            )
        if trace["used_seconds"] < LITTLE_USED * (trace["recorded_seconds"] - trace["long_gap_seconds"]):
            wider = "sites.coverage_radius" if facts["layout"]["file"] else "rings or inter_site_distance"
            short_gaps = trace["gap_seconds"] - trace["long_gap_seconds"]
            lost = {wider: trace["outside_seconds"], "max_gap": short_gaps, "max_speed": trace["jump_seconds"]}
            notes.append(
                f"Less than half of {trace['file']} is used; for more, raise {max(lost, key=lost.__getitem__)}."
            )
    return facts | {"notes": notes}


def _layout(scenario: Scenario) -> dict[str, Any] | None:
    if not isinstance(scenario.network, CellularNetwork):
        return None
    terrain, listed = terrain_of(scenario), scenario.network.sites
    layout, origin = terrain.layout, listed.table.origin if listed else None
    sectors = zip(layout.sector_site, (90 - layout.boresight) % 360, layout.power, strict=True)
    return {
        "file": listed.file if listed else None,
        "sites": len(layout.sites),
        "width": layout.area.width,
        "height": layout.area.height,
        "coverage_radius": layout.coverage_radius,
        "grid_spacing": terrain.grid.spacing,
        "origin": {"latitude": origin[1], "longitude": origin[0]} if origin else None,
        "remarks": listed.table.remarks if listed else (),
        "warnings": listed.table.warnings if listed else (),
        "sectors": [
            {"site": site, "x": layout.sites[site, 0], "y": layout.sites[site, 1], "azimuth": azimuth, "power": power}
            for site, azimuth, power in sectors
        ],
    }


def _traces(scenario: Scenario) -> list[dict[str, Any]]:
    if not isinstance(scenario.network, CellularNetwork):
        return []
    periods = range(scenario.num_periods)
    return [
        {
            "slices": [
                agent
                for agent, slice_ in zip(scenario.agents, scenario.slices, strict=True)
                if isinstance(slice_, CellularSlice) and mobility in map(slice_.mobility_in, periods)
            ],
            **dataclasses.asdict(usage),
        }
        for mobility, usage in terrain_of(scenario).usage.items()
    ]
