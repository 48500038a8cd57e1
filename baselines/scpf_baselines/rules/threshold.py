"""The feedback baseline: admit in a sector while one more user there would add little to the slice's cost.

Under SCPF the sum of a slice's BTDs is S = Σ_b q_b (n_b + N r_b / s), where sector b holds n_b of its N users, q_b is
the sum of their 1/c, and r_b is the other slices' weight there. Under static slicing and GPS it is Σ_b q_b n_b f_b,
with f_b the inverse of the slice's fraction of the sector. A sector's *pressure* is what a user who arrives there adds
to S over the sectors that it will visit, in units of the target. The best static admission is a threshold on the mean
pressure. This rule applies one to the observed pressure.

It estimates the pressure p from the observation, blends that with its mean, and admits with the probability

    clip(a + (θ − p) / w, 0, 1),

where a is the best static admission, which is called the *anchor*. The threshold θ and the width w are tuned against
the opponents. For a slice whose target is an outage, the pressure and the width come from `outage_pressure.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from scpf_baselines.equilibrium import Day
from scpf_baselines.rules.outage_pressure import OutagePressure
from scpf_env import ObservationLayout, Scenario, Simulator, load_model
from scpf_env.model import LoadModel
from scpf_env.scenario import QueueingSlice, Queues
from scpf_env.simulation import MEMORY
from scpf_env.support import Array, FloatArray, ratio

PERSISTENCE = 0.6  # the part of the present excess pressure that a new user meets, on average over its stay
SOFTNESS = 0.8  # the width of the threshold, in units of the pressure that one step's arrivals would add
MIN_WIDTH = 1e-12  # for a sector with no arrivals
MAX_DRIFT = 0.7  # of the logarithm of the threshold within an episode
ROUNDING = 1e-6  # an admission this close to 0 or 1 counts as closed or open
HEADROOM = 3  # the threshold of a slice that admits everyone, over its highest usual pressure


class ThresholdRule:
    """Admits with the probability clip(anchor + (threshold − pressure) / width, 0, 1).

    Within each episode, a slow correction moves the threshold until the slice is on its target.

    Args:
        scenario: the game.
        anchor: (periods, V, B), the static admission around which the rule reacts.
        response_time: (V,), s: how soon the correction removes an error in mean BTD or outage.

    Attributes:
        threshold: (V,), the pressure at which the rule admits as the anchor does.
        width: (periods, V, B), the range of pressure over which admission falls from 1 to 0.
        usual_cost: (periods, V), each period's mean `cost` less the day's, which the correction leaves alone. It is
            divided by `exponent`, as the excess in the observation's `recent_btd` is.
        exponent: (V,), the root that is taken of each slice's pressure, which is 1 for a BTD target.
        corrects: whether the correction is on. It is off while the threshold is tuned.
        pools: whether a slice's episodes share one correction, which can then be quick without being noisy.
    """

    pools = False
    _outage_pressures: Mapping[tuple[int, int], OutagePressure] = {}  # by period and slice; old pickles have none

    def __init__(self, scenario: Scenario, anchor: FloatArray, response_time: FloatArray) -> None:
        day = Day([load_model(scenario, period) for period in range(scenario.num_periods)])
        mean_model = load_model(scenario)
        ticks = scenario.ticks_per_step
        self._anchor = anchor
        self._shares = day.shares
        self._target = day.btd_target
        self._is_coupled = day.rule.is_weighted  # whether a user slows its slice's users in other sectors too

        # These turn an observation back into users and sums of 1/c.
        self._layout = ObservationLayout(scenario)
        self._users_unit = Simulator(scenario).load_scale / scenario.num_sectors
        self._delta = mean_model.reciprocal_capacity
        self._fresh = -math.expm1(-ticks / MEMORY)  # the weight of the last step in a recent mean

        # Find the mean state under the anchor. These have the shape (periods, V, B), and the matrices one more B.
        visits = np.array([model.load_matrix for model in day.models])
        delays = np.array([model.delay_matrix for model in day.models])
        offered = visits.sum(axis=2)
        loads = day.loads(anchor)
        mass = _apply(delays, anchor)
        rivals = np.array([model.rival_weight(load) for model, load in zip(day.models, loads, strict=True)])

        # The kernel, (periods, V, 2B, B), averages a new user's costs over the sectors that it will visit.
        stretch = day.rule.stretch(day.rivals(loads), day.shares[:, None])
        per_user = ratio(stretch[..., None] / self._target[:, None, None], offered[:, :, None])
        self._kernel = np.concatenate([delays * per_user, visits * per_user], axis=2)

        # The usual pressure is that of the mean state.
        period, owner = np.indices(loads.shape[:2]).reshape(2, -1)
        usual = self._btd_pressure(period, owner, loads[period, owner], mass[period, owner], rivals[period, owner])
        self._usual = usual.reshape(loads.shape)

        # The faster a slice's users turn over, the less its last step says about the next.
        turnover = ticks / _mean_stays(scenario, mean_model)  # (V,), mean stays in one step
        replaced = -np.expm1(-turnover)  # the part of its users that is new after one step
        self._persistence = PERSISTENCE * (replaced / turnover)

        # The width follows from the pressure that one step would add if everyone were admitted.
        added = ratio(offered * replaced[:, None], offered)  # as an admission
        sources = np.concatenate([_apply(visits, added), _apply(delays, added)], axis=2)
        added_pressure = (sources[:, :, None] @ self._kernel)[:, :, 0]
        self.width = np.maximum(SOFTNESS * added_pressure, MIN_WIDTH)

        # So far every slice has been taken to have a BTD target. Those with an outage target get their own pressure.
        self.exponent = np.maximum(day.outage_exponent, 1)
        self._outage_pressures = {}
        for v in np.flatnonzero(day.has_outage_target & (day.population == 0)).tolist():
            for index, model in enumerate(day.models):
                pressure = OutagePressure(model, anchor[index], v, turnover[v])
                self._outage_pressures[index, v] = pressure
                self._usual[index, v] = pressure.usual
                self.width[index, v] = np.maximum(pressure.width, MIN_WIDTH)

        carried = loads.sum(axis=2)
        self._is_open = carried.any(axis=0)
        self._rate = ratio(ticks / response_time, carried.mean(axis=0))  # of the correction, for a cost of one user
        self.threshold = _static_threshold(self._usual, anchor, offered, carried, day.has_outage_target)
        self.usual_cost = np.zeros(carried.shape)
        self.corrects = True
        self.reset(np.zeros(0))

    def reset(self, seeds: Array) -> None:
        self._drift = np.zeros((len(seeds), len(self._shares)))
        self._recent_load = np.full(self._drift.shape, np.nan)

    def __call__(self, observations: Array, /) -> FloatArray:
        rows = observations.reshape(-1, observations.shape[-1])
        if len(rows) != len(self._drift):
            self.reset(rows)

        # Find out which slice and period each row is of.
        owner = self._layout.slice_index(rows)
        period = np.zeros_like(owner)
        if len(self._anchor) > 1:
            period = self._layout.period(rows)

        # A new user will meet only a part of the present excess over the usual pressure.
        users, mass, rivals = self._read(rows, owner)
        usual = self._usual[period, owner]
        present = self._btd_pressure(period, owner, users, mass, rivals)
        pressure = usual + self._persistence[owner, None] * (present - usual)
        for (index, v), outage_pressure in self._outage_pressures.items():
            own = (period == index) & (owner == v)
            if own.any():
                pressure[own] = outage_pressure(users[own], mass[own], rivals[own])

        recent_btd = rows[:, self._layout["recent_btd"]][:, 0]
        threshold = self._corrected_threshold(period, owner, users.sum(axis=1), recent_btd)
        admission = self._anchor[period, owner] + (threshold[:, None] - pressure) / self.width[period, owner]
        admission = admission.clip(0, 1) * self._is_open[owner, None]
        return np.asarray(admission).reshape(*observations.shape[:-1], -1)

    def _read(self, rows: Array, owner: Array) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the slice's users, the sum of their 1/c, and the other slices' weight. Each has the shape (n, B)."""
        layout = self._layout
        users = rows[:, layout["users"]] * self._users_unit[owner, None]
        mass = users * rows[:, layout["reciprocal_capacity"]] * self._delta[owner, None]

        total = users.sum(axis=1, keepdims=True)
        own_weight = users * (self._shares[owner, None] / np.maximum(total, 1))
        all_weight = rows[:, layout["weight"]] / users.shape[1]
        return users, mass, np.maximum(all_weight - own_weight, 0)

    def _btd_pressure(
        self, period: Array, owner: Array, users: FloatArray, mass: FloatArray, rivals: FloatArray
    ) -> FloatArray:
        """Return (n, B): the new user's own BTD, plus what it adds to that of the slice's other users."""
        coupling = rivals * (self._is_coupled / self._shares[owner, None])
        slowdown = 1 + users + (users.sum(axis=1, keepdims=True) + 1) * coupling

        # In the sectors that it visits, the user suffers the slowdown, and adds to that of the users there.
        sources = np.concatenate([slowdown, mass], axis=1)
        pressure = np.empty(users.shape)
        num_slices = len(self._shares)
        group = period * num_slices + owner  # rows of the same period and slice share a kernel
        groups = set(group.tolist())
        for index in groups:
            own: Array | slice = slice(None)  # which is quicker than a mask
            if len(groups) > 1:
                own = group == index
            pressure[own] = sources[own] @ self._kernel[divmod(index, num_slices)]

        # Wherever it is, it also takes weight from all the slice's users.
        spillover = (mass * coupling).sum(axis=1, keepdims=True) / self._target[owner, None]
        return np.asarray(pressure + spillover)

    def _corrected_threshold(self, period: Array, owner: Array, load: FloatArray, recent_btd: Array) -> FloatArray:
        """Return (n,): each row's threshold. The correction integrates `cost`, so the long-run mean of that is 0."""
        entries = (np.arange(len(owner)), owner)

        # Average the load as `recent_btd` was averaged, so that the two give the recent cost.
        before = self._recent_load[entries]
        recent_load = np.where(np.isnan(before), load, before + self._fresh * (load - before))
        self._recent_load[entries] = recent_load
        cost = recent_load * (recent_btd - 1) - self.usual_cost[period, owner]
        if self.pools:
            cost = ratio(np.bincount(owner, cost), np.bincount(owner))[owner]

        drift = (self._drift[entries] - self._rate[owner] * cost).clip(-MAX_DRIFT, MAX_DRIFT)
        self._drift[entries] = drift
        return np.asarray(self.threshold[owner] * np.exp(drift * self.corrects))


def _apply(matrices: FloatArray, admission: FloatArray) -> FloatArray:
    """Multiply each of some matrices, (..., B, B), by its admission, (..., B)."""
    return (matrices @ admission[..., None])[..., 0]


def _static_threshold(
    usual: FloatArray, anchor: FloatArray, offered: FloatArray, carried: FloatArray, has_outage_target: Array
) -> FloatArray:
    """Return (V,): the threshold that the anchor applies to the usual pressure. `carried` is by period and slice."""
    admits = (anchor > ROUNDING) & (offered > 0)
    highest = np.where(admits, usual, 0).max(axis=2)  # (periods, V)
    over_day = ratio((highest * carried).sum(axis=0), carried.sum(axis=0))

    # A slice that admits everyone has no threshold, so it gets a high one. The pressure of a rare outage is nearly 0,
    # and so counts as 1, which is that of a user who uses up just its own part of the target.
    highest_of_day = np.where(has_outage_target, np.maximum(highest.max(axis=0), 1), highest.max(axis=0))
    admits_everyone = ((anchor > 1 - ROUNDING) | (offered == 0)).all(axis=(0, 2))
    return np.where(admits_everyone, HEADROOM * highest_of_day, over_day)


def _mean_stays(scenario: Scenario, model: LoadModel) -> FloatArray:
    """Return (V,): the seconds that a user spends in the network, by Little's law. With no arrivals it is one step."""
    rates = []
    for slice_ in scenario.slices:
        if isinstance(slice_, QueueingSlice):
            rates.append(Queues.of(slice_, scenario.num_sectors).arrival_rate.sum())
        else:
            rates.append(np.mean([slice_.rate_in(period) for period in range(scenario.num_periods)]))
    stays = ratio(model.load_matrix.sum(axis=(1, 2)), np.array(rates))
    return np.where(stays > 0, stays, scenario.ticks_per_step)
