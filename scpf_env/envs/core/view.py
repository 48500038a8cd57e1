"""The attributes that environments share. A setting that is assigned to either takes effect, or raises."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from scpf_env.envs.core.encoding import Encoding
from scpf_env.envs.core.opponents import Opponents
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import FloatArray, check_int


class View:
    """An encoding of a batch, in the form that some library expects.

    Attributes:
        observation_layout: by name, where each part lies on the last axis of an agent's observation.
    """

    observation_layout: Any = None

    def _attach(self, encoding: Encoding) -> None:
        self._encoding = encoding
        self._episodes = encoding.episodes
        self.observation_layout = encoding.layout

    @property
    def simulator(self) -> Simulator:
        return self._episodes.simulator

    @property
    def scenario(self) -> Scenario:
        """The scenario in play. With a family it is the first game's current draw; `simulator.scenarios` has all."""
        return self.simulator.scenario

    @property
    def threads(self) -> int:
        return self.simulator.threads

    @property
    def sector_infos(self) -> bool:
        """Whether infos include entries with a value for each sector, such as `sector_load`."""
        return self._encoding.sector_infos

    @property
    def max_cycles(self) -> int:
        """The number of steps in an episode. If you assign a new value, it applies to the current episode too."""
        return self._episodes.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._episodes.max_cycles = check_int(steps, "max_cycles")

    @property
    def prices(self) -> FloatArray:
        """The weight of `cost` in each slice's reward. If you assign new prices, they apply from the next step."""
        return self.simulator.prices

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        self.simulator.prices = prices

    @property
    def opponents(self) -> Opponents:
        """Who plays the other slices. If you assign new opponents, they take over at the next reset."""
        return self._episodes.opponents

    @opponents.setter
    def opponents(self, opponents: Opponents) -> None:
        self._episodes.set_opponents(opponents)

    @property
    def render_mode(self) -> str | None:
        return self._episodes.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._episodes.set_render_mode(mode)

    def close(self) -> None:
        """Release what rendering has opened, such as a window."""
        self._episodes.close()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)


def encoding_of(view: View) -> Encoding:
    """Return the encoding behind an environment, for an evaluation to measure."""
    return view._encoding
