"""The attributes that all environments share."""

from __future__ import annotations

from numpy.typing import ArrayLike

from scpf_env.envs.episodes import Episodes
from scpf_env.envs.opponents import OfEachDraw
from scpf_env.envs.policy import Players
from scpf_env.scenario.model import Scenario
from scpf_env.simulation.simulator import Simulator
from scpf_env.support.arrays import FloatArray, check_int


class View:
    """A setting that is assigned to either takes effect, or has no setter and so raises."""

    _episodes: Episodes

    @property
    def simulator(self) -> Simulator:
        return self._episodes.simulator

    @property
    def scenario(self) -> Scenario:
        """In a family, the first environment's current draw. `simulator.scenarios` has all of a batch's."""
        return self.simulator.scenario

    @property
    def threads(self) -> int:
        return self.simulator.threads

    @property
    def sector_infos(self) -> bool:
        return self._episodes.sector_infos

    @property
    def max_cycles(self) -> int:
        """The steps in an episode. A new value applies to the current one too."""
        return self._episodes.max_cycles

    @max_cycles.setter
    def max_cycles(self, steps: int) -> None:
        self._episodes.max_cycles = check_int(steps, "max_cycles")

    @property
    def prices(self) -> FloatArray:
        """Those of the simulator. New ones apply from the next step."""
        return self.simulator.prices

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        self.simulator.prices = prices

    @property
    def opponents(self) -> Players | OfEachDraw | None:
        """Who plays the other slices. New opponents take over at the next reset."""
        return self._episodes.opponents

    @opponents.setter
    def opponents(self, opponents: Players | OfEachDraw | None) -> None:
        self._episodes.set_opponents(opponents)

    @property
    def render_mode(self) -> str | None:
        return self._episodes.render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._episodes.set_render_mode(mode)

    def close(self) -> None:
        self._episodes.close()
