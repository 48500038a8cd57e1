"""The layout of an observation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from gymnasium import spaces

from scpf_env.kernels import game
from scpf_env.kernels.game import OBSERVATION_MAX, SECTOR_FEATURES, SLICE_FEATURES
from scpf_env.scenario.family import Family
from scpf_env.scenario.io import FamilyLike, ScenarioLike, load_scenario_or_family
from scpf_env.support.arrays import Array

MEMORY = game.MEMORY  # s, the time constant of "recent"


class ObservationLayout(Mapping[str, slice]):
    """Says where each part lies in a flat observation, so that you can write `observation[..., layout["weight"]]`.

    | Name | Length | Meaning |
    |---|---|---|
    | `users` | B | The slice's mean users in the last step, in units of its `load_scale` / B |
    | `weight` | B | All slices' SCPF weight on the sector in the last step, times B, so 1 is an even spread |
    | `arrivals` | B | The slice's recent arrivals, admitted or not, divided by its mean for one sector |
    | `reciprocal_capacity` | B | Its users' mean 1/c in the last step, divided by its usual mean; 0 with no users |
    | `share` | 1 | The slice's share |
    | `target` | 1 | Its normalized BTD target; with `max_outage`, its normalized mean BTD at the default admission |
    | `recent_btd` | 1 | Its recent mean BTD divided by its target; with `max_outage`, see below |
    | `time_of_day` | 2 | The sine and cosine of the day's phase; (0, 1) in a scenario with no periods |
    | `identity` | V | A one-hot vector that says which slice this is |

    A slice's SCPF weight on a sector is its share times the fraction of its users who are there. A normalized BTD is a
    BTD divided by the mean BTD of a user who is alone in its sector. "Recent" means an exponential average with a time
    constant of 60 s. All values are capped at 1000.

    For a slice with `max_outage`, `recent_btd` holds 1 + (recent outage / max_outage − 1) / k. Here k is the load
    model's `outage_exponent`, or 1 if that is larger. So for either kind of target, 1 means that the target is just
    met.

    Examples:
        >>> import scpf_env
        >>> layout = scpf_env.ObservationLayout("tiny")
        >>> observations, infos = scpf_env.parallel_env("tiny").reset(seed=0)
        >>> observations["slice_1"][layout["identity"]].tolist()
        [0.0, 1.0]
    """

    def __init__(self, scenario: ScenarioLike | FamilyLike = "paper-game") -> None:
        scenario = load_scenario_or_family(scenario)

        # The parts follow each other in the order in which the kernel writes them.
        lengths = dict.fromkeys(SECTOR_FEATURES, scenario.num_sectors)
        lengths.update(SLICE_FEATURES)
        lengths["identity"] = scenario.num_slices
        self._parts: dict[str, slice] = {}
        self.size = 0
        for name, length in lengths.items():
            self._parts[name] = slice(self.size, self.size + length)
            self.size += length

        if isinstance(scenario, Family):  # its draws differ in their days
            self._periods = 0
            self._period_duration = 0
        else:
            self._periods = scenario.num_periods
            self._period_duration = scenario.period_duration or 1

    def __getitem__(self, name: str) -> slice:
        return self._parts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def space(self) -> spaces.Box:
        """Return a new Gymnasium space for one slice's observations."""
        low = np.zeros(self.size, np.float32)
        high = np.full(self.size, OBSERVATION_MAX, np.float32)
        low[self["time_of_day"]] = -1
        for name in ("share", "time_of_day", "identity"):
            high[self[name]] = 1
        return spaces.Box(low, high)

    def slice_index(self, observations: Array) -> Array:
        """Return the index of the slice that each observation belongs to. The last axis is dropped."""
        return observations[..., self["identity"]].argmax(axis=-1)

    def period(self, observations: Array) -> Array:
        """Return the period of the day in which each observation's next step falls. The last axis is dropped."""
        if not self._periods:
            raise ValueError("the draws of a family have days of their own; use ObservationLayout(draw).period")
        phase = observations[..., self["time_of_day"]].astype(np.float64)
        part_of_day = np.arctan2(phase[..., 0], phase[..., 1]) / (2 * np.pi)
        # Round to the second first, so that the error of float32 cannot put a period's start in the one before.
        seconds = np.round(part_of_day * self._periods * self._period_duration).astype(np.int64)
        return seconds // self._period_duration % self._periods
