"""Keeping movement where there is service: in the hexagonal layout's disc, or near a listed site."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from scpf_env.importers.traces import Coverage, TraceUsage, find_centres, make_loops, place
from scpf_env.mobility.given import GivenMobility
from scpf_env.mobility.paths import Paths
from scpf_env.mobility.table import Mobility
from scpf_env.mobility.trace import RecordedMobility
from scpf_env.radio.layout import Layout
from scpf_env.scenario.networks import CellularNetwork

Traced = RecordedMobility | GivenMobility  # these have a trace, where other models make paths for an area


def follow_traces(
    mobilities: Sequence[Mobility], network: CellularNetwork, layout: Layout
) -> tuple[dict[Mobility, Paths], dict[Mobility, TraceUsage]]:
    """The paths of those mobilities that are traces, and how much of each trace they hold."""
    if network.sites and layout.coverage_radius:
        coverage = Coverage(layout.sites, layout.coverage_radius, anchored=True, origin=network.sites.table.origin)
    else:
        coverage = Coverage(np.zeros((1, 2)), layout.area.width / 2)
    traces = {given: given.trace for given in mobilities if isinstance(given, Traced)}
    # Metres given from Python are in the network's frame already.
    movable = [m for m in traces if isinstance(m, RecordedMobility) or m.centre or m.trace.points.geographic]
    centres = dict(zip(movable, find_centres([(m.centre, traces[m]) for m in movable], coverage), strict=True))
    paths: dict[Mobility, Paths] = {}
    usage: dict[Mobility, TraceUsage] = {}
    for mobility, trace in traces.items():
        loops, usage[mobility] = place(trace, centres.get(mobility), coverage)
        paths[mobility] = Paths(loops.time, loops.x, loops.y, loops.starts)
    return paths, usage


def keep_covered(paths: Paths, layout: Layout) -> Paths:
    """Generated paths fill the layout's area. Among listed sites they are cut as a trace is, so users turn back."""
    if layout.coverage_radius is None:
        return paths
    loop = np.repeat(np.arange(len(paths.starts) - 1), np.diff(paths.starts))
    new = np.r_[True, (np.diff(paths.time) > 0) | (np.diff(loop) > 0)]  # a pause of no length is not a leg
    joined = np.diff(loop[new]) == 0
    loops = make_loops(paths.time[new], paths.x[new], paths.y[new], joined, layout.sites, layout.coverage_radius)
    if not len(loops.time):
        raise ValueError("mobility: no generated path comes near a site; raise network.sites.coverage_radius")
    return Paths(loops.time, loops.x, loops.y, loops.starts)
