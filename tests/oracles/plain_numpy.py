"""The cellular model in plain vectorised NumPy: the yardstick for speed, and an independent check in the tests.

It takes the sites and the walkers' paths from the package. The channel is written out anew and computed for every user
at every tick, with no tables. It covers the paper's radio, exponential calls and SCPF.
"""

from __future__ import annotations

import numpy as np

from scpf_env import Scenario
from scpf_env.radio.layout import Layout, build_layout
from scpf_env.radio.propagation import fading_variance
from scpf_env.scenario.radio import PaperRadio
from scpf_env.support.arrays import Array


def receive(
    layout: Layout, radio: PaperRadio, x: Array, y: Array, variance: Array | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The serving sector and 1/c of users at some positions, whose fast fading has some variance (None for none)."""
    dx, dy = x[:, None] - layout.sites[:, 0], y[:, None] - layout.sites[:, 1]
    loss = 36.7 * np.log10(np.maximum(np.hypot(dx, dy), 10)) + 22.7 + 26 * np.log10(radio.carrier_frequency)
    loss += radio.shadowing * rng.standard_normal(loss.shape)
    angle = (np.degrees(np.arctan2(dy, dx))[:, layout.sector_site] - layout.boresight + 180) % 360 - 180
    level = layout.power + radio.antenna_gain - np.minimum(12 * (angle / 70) ** 2, 20) - loss[:, layout.sector_site]
    power = np.exp(level * (np.log(10) / 10))
    if variance is not None:
        power *= rng.standard_gamma(1 / variance[:, None], power.shape) * variance[:, None]
    best = power.max(axis=1)
    sinr = 10 * np.log10(best / (power.sum(axis=1) - best + 10 ** (radio.noise_power / 10)))
    cqi = np.maximum(np.searchsorted(radio.mcs.thresholds, sinr, side="right"), 1)
    return power.argmax(axis=1), 1 / (radio.bandwidth * np.array(radio.mcs.efficiency)[cqi - 1])


class PlainSimulator:
    """Networks that start empty. All their users are rows of one set of arrays."""

    def __init__(self, scenario: Scenario, num_envs: int, seed: int) -> None:
        self.scenario, self.num_envs, self.rng = scenario, num_envs, np.random.default_rng(seed)
        self.layout, self.radio = build_layout(scenario.network), scenario.network.radio
        self.shares, self.rates, self.durations = np.array(
            [(s.share, s.arrival_rate, s.mean_duration) for s in scenario.slices]
        ).T

        # All loops of all slices go on one time axis.
        times, xs, ys, self.loop_edges, self.slice_edges = [], [], [], [0.0], [0.0]
        for slice_ in scenario.slices:
            paths = slice_.mobility.paths(self.layout.area)
            for first, end in zip(paths.starts[:-1], paths.starts[1:], strict=True):
                times.append(paths.time[first:end] + self.loop_edges[-1])
                self.loop_edges.append(times[-1][-1])
            xs.append(paths.x)
            ys.append(paths.y)
            self.slice_edges.append(self.loop_edges[-1])
        self.time, self.x, self.y = np.concatenate(times), np.concatenate(xs), np.concatenate(ys)
        self.loop_edges, self.slice_edges = np.array(self.loop_edges), np.array(self.slice_edges)
        self.vx, self.vy = (np.diff(axis) / np.maximum(np.diff(self.time), 1e-9) for axis in (self.x, self.y))
        self.variance = fading_variance(np.hypot(self.vx, self.vy), self.radio.carrier_frequency)

        self.group = np.zeros(0, int)  # environment × V + slice
        self.clock, self.call_left = np.zeros(0), np.zeros(0)

    def arrive(self, admission: Array, seconds: Array | float) -> None:
        """Offer the arrivals of some seconds. Calls are memoryless, so a mean call's worth is about a steady state."""
        slices = len(self.shares)
        offered = self.rng.poisson(self.rates * seconds, (self.num_envs, slices))
        group = np.repeat(np.arange(offered.size), offered.ravel())
        clock = self.rng.uniform(self.slice_edges[group % slices], self.slice_edges[group % slices + 1])
        sector, _ = self._receive(clock)
        admitted = self.rng.random(len(group)) < admission[group % slices, sector]
        self.group, self.clock = np.append(self.group, group[admitted]), np.append(self.clock, clock[admitted])
        self.call_left = np.append(self.call_left, self.rng.exponential(self.durations[group[admitted] % slices]))

    def tick(self, admission: Array) -> tuple[Array, Array]:
        """One second under `admission`, (V, B). Returns the users and the sum of their BTDs, each (E, V)."""
        self.arrive(admission, 1.0)
        self.call_left -= 1
        stays = self.call_left > -0.5  # arrivals fall mid-second on average
        self.group, self.clock, self.call_left = self.group[stays], self.clock[stays], self.call_left[stays]
        loop = np.searchsorted(self.loop_edges, self.clock, side="right")
        start, end = self.loop_edges[loop - 1], self.loop_edges[loop]
        self.clock = start + (self.clock + 1 - start) % (end - start)

        sector, reciprocal_rate = self._receive(self.clock)
        slices, groups = len(self.shares), self.num_envs * len(self.shares)
        users = np.bincount(self.group, minlength=groups)
        weight = self.shares[self.group % slices] / users[self.group]
        cell = self.group // slices * len(self.layout.sector_site) + sector
        btd = reciprocal_rate * np.bincount(cell, weight)[cell] / weight
        return users.reshape(-1, slices), np.bincount(self.group, btd, groups).reshape(-1, slices)

    def _receive(self, clock: Array) -> tuple[Array, Array]:
        leg = np.searchsorted(self.time, clock, side="right") - 1
        x, y = (axis[leg] + v[leg] * (clock - self.time[leg]) for axis, v in ((self.x, self.vx), (self.y, self.vy)))
        variance = self.variance[leg] if self.radio.fast_fading else None
        return receive(self.layout, self.radio, x, y, variance, self.rng)
