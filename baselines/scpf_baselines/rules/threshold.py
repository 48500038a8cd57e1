"""The feedback baseline: admit in a sector while one more user there would add little to the slice's BTD.

Under SCPF the sum of a slice's BTDs is S = Σ_b q_b (n_b + N r_b / s), where sector b holds n_b of its N users, q_b is
the sum of their 1/c, and r_b is the other slices' weight there. Under static slicing and GPS it is Σ_b q_b n_b f_b,
with f_b the inverse of the slice's fraction of the sector. A sector's *pressure* is what a user who arrives there adds
to S over the sectors that it will visit, in units of the target. The best static admission is a threshold on the mean
pressure. This rule applies one to the observed pressure.

It estimates the pressure p from the observation, blends that with its mean, and admits with the probability

    clip(a + (θ − p) / w, 0, 1),

where a is the best static admission. The threshold θ and the width w are tuned against the opponents.
"""

from __future__ import annotations

import math

import numpy as np

from scpf_baselines.equilibrium import rule_of
from scpf_env import ObservationLayout, Scenario, Simulator, load_model
from scpf_env.model import LoadModel
from scpf_env.scenario import QueueingSlice, Queues
from scpf_env.simulation import MEMORY
from scpf_env.support import Array, FloatArray, ratio

PERSISTENCE = 0.6  # the part of the present excess pressure that a new user meets, on average over its stay
SOFTNESS = 0.8  # the width of the threshold, in units of the pressure that one step's arrivals would add
MAX_DRIFT = 0.7  # of the logarithm of the threshold within an episode


class ThresholdRule:
    """a = clip(anchor + (threshold − pressure) / width), with a slow correction of the threshold in each episode.

    Args:
        scenario: the game.
        anchor: (periods, V, B), the static admission around which it reacts.
        response_time: (V,), s: how soon the correction removes an error in mean BTD.

    Attributes:
        threshold: (V,).
        width: (periods, V, B), the range of pressure over which admission falls from 1 to 0.
        usual_cost: (periods, V), each period's mean `cost` less the day's, which the correction leaves alone.
        corrects: whether the correction is on; it is off while the threshold is tuned.
        pools: whether a slice's episodes share one correction, which can then be quick without being noisy.
    """

    pools = False

    def __init__(self, scenario: Scenario, anchor: FloatArray, response_time: FloatArray) -> None:
        models = [load_model(scenario, period) for period in range(scenario.num_periods)]
        day, ticks = load_model(scenario), scenario.ticks_per_step
        rule = rule_of(day)
        self._layout, self._anchor, self._shares = ObservationLayout(scenario), anchor, day.shares
        self._is_coupled, self._delta, self._target = rule.is_weighted, day.reciprocal_capacity, day.btd_target
        self._users_unit = Simulator(scenario).load_scale / scenario.num_sectors
        self._fresh = -math.expm1(-ticks / MEMORY)

        loads = np.array([model.loads(a) for model, a in zip(models, anchor, strict=True)])
        pairs = list(zip(models, loads, strict=True))
        visits, delays = np.array([(m.load_matrix, m.delay_matrix) for m in models]).swapaxes(0, 1)
        offered = visits.sum(axis=2)
        mass = (delays @ anchor[..., None])[..., 0]
        factor = rule.stretch(np.array([rule.rivals(*pair) for pair in pairs]), day.shares[:, None])
        per_user = ratio(factor[..., None] / self._target[:, None, None], offered[:, :, None])
        self._kernel = np.concatenate([delays * per_user, visits * per_user], axis=2)  # (periods, V, 2B, B)
        period, owner = np.indices(loads.shape[:2]).reshape(2, -1)
        rivals = np.array([model.rival_weight(load) for model, load in pairs])
        at_anchor = (part[period, owner] for part in (loads, mass, rivals))
        self._usual = self._pressure(period, owner, *at_anchor).reshape(loads.shape)

        turnover = ticks / _mean_stays(scenario, day)  # of a slice's users in one step
        surviving = -np.expm1(-turnover) / turnover
        self._persistence = PERSISTENCE * surviving
        added = offered * -np.expm1(-turnover)[:, None]
        sources = [(matrix @ ratio(added, offered)[..., None])[..., 0] for matrix in (visits, delays)]
        self.width = np.maximum(SOFTNESS * (np.concatenate(sources, 2)[:, :, None] @ self._kernel)[:, :, 0], 1e-12)

        carried = loads.sum(axis=2)
        self._is_open = carried.any(axis=0)
        self._rate = ratio(ticks / response_time, carried.mean(axis=0))
        margin = np.where((anchor > 1e-6) & (offered > 0), self._usual, 0).max(axis=2)
        has_room = ((anchor > 1 - 1e-6) | (offered == 0)).all(axis=(0, 2))
        self.threshold = np.where(has_room, 3 * margin.max(axis=0), ratio((margin * carried).sum(0), carried.sum(0)))
        self.usual_cost = np.zeros(carried.shape)
        self.corrects = True
        self.reset(np.zeros(0))

    def reset(self, seeds: Array) -> None:
        self._drift = np.zeros((len(seeds), len(self._shares)))
        self._recent_load = np.full(self._drift.shape, np.nan)

    def __call__(self, observations: Array, /) -> FloatArray:
        layout, rows = self._layout, observations.reshape(-1, observations.shape[-1])
        if len(rows) != len(self._drift):
            self.reset(rows)
        owner = layout.slice_index(rows)
        period = layout.period(rows) if len(self._anchor) > 1 else np.zeros_like(owner)
        users = rows[:, layout["users"]] * self._users_unit[owner, None]
        total = users.sum(axis=1, keepdims=True)
        mass = users * rows[:, layout["reciprocal_capacity"]] * self._delta[owner, None]
        own_weight = users * (self._shares[owner, None] / np.maximum(total, 1))
        rivals = np.maximum(rows[:, layout["weight"]] / users.shape[1] - own_weight, 0)
        usual = self._usual[period, owner]
        pressure = usual + self._persistence[owner, None] * (self._pressure(period, owner, users, mass, rivals) - usual)
        threshold = self._correct(period, owner, total[:, 0], rows[:, layout["recent_btd"]][:, 0])
        admission = self._anchor[period, owner] + (threshold[:, None] - pressure) / self.width[period, owner]
        return np.asarray(admission.clip(0, 1) * self._is_open[owner, None]).reshape(*observations.shape[:-1], -1)

    def _pressure(self, period: Array, owner: Array, users: FloatArray, mass: FloatArray, rivals: Array) -> FloatArray:
        """(n, B): the new user's own BTD, plus what it adds to that of the slice's other users."""
        rivals = rivals * (self._is_coupled / self._shares[owner, None])
        crowd = 1 + users + (users.sum(axis=1, keepdims=True) + 1) * rivals
        pressure = np.empty(users.shape)
        sources, group = np.concatenate([crowd, mass], axis=1), period * len(self._shares) + owner
        for index in (groups := set(group.tolist())):
            own = group == index if len(groups) > 1 else slice(None)
            pressure[own] = sources[own] @ self._kernel[divmod(index, len(self._shares))]
        return np.asarray(pressure + (mass * rivals).sum(axis=1, keepdims=True) / self._target[owner, None])

    def _correct(self, period: Array, owner: Array, load: FloatArray, recent_btd: Array) -> FloatArray:
        """(n,): each row's threshold. It integrates `cost`, so the long-run mean of that is 0."""
        mine = np.arange(len(owner)), owner
        before = self._recent_load[mine]
        self._recent_load[mine] = recent = np.where(np.isnan(before), load, before + self._fresh * (load - before))
        cost = recent * (recent_btd - 1) - self.usual_cost[period, owner]
        if self.pools:
            cost = ratio(np.bincount(owner, cost), np.bincount(owner))[owner]
        self._drift[mine] = drift = (self._drift[mine] - self._rate[owner] * cost).clip(-MAX_DRIFT, MAX_DRIFT)
        return np.asarray(self.threshold[owner] * np.exp(drift * self.corrects))


def _mean_stays(scenario: Scenario, model: LoadModel) -> FloatArray:
    """(V,), s: the time that a user spends in the network, by Little's law; one step for a slice with no arrivals."""
    rates = []
    for slice_ in scenario.slices:
        if isinstance(slice_, QueueingSlice):
            rates.append(Queues.of(slice_, scenario.num_sectors).arrival_rate.sum())
        else:
            rates.append(np.mean([slice_.rate_in(period) for period in range(scenario.num_periods)]))
    stays = ratio(model.load_matrix.sum(axis=(1, 2)), np.array(rates))
    return np.where(stays > 0, stays, scenario.ticks_per_step)
