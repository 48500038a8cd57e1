"""The attributes that environments of the allocation game have, whichever library they are for."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from scpf_env.envs.allocation.encoding import AllocationEncoding
from scpf_env.envs.core.static_admission import StaticAdmission
from scpf_env.envs.core.view import View
from scpf_env.support.arrays import FloatArray

NO_PRICES = "the allocation game has no prices; to make a slice count for more, assign weights"
NO_OPPONENTS = "the allocation game has no opponents, since the provider is its only player"


class AllocationView(View):
    """A view of the allocation game."""

    _encoding: AllocationEncoding

    @property
    def action(self) -> str:
        """The form of the actions: "factors" or "fractions"."""
        return self._encoding.action

    @property
    def admission(self) -> StaticAdmission:
        return self._encoding.episodes.admission

    @property
    def weights(self) -> FloatArray:
        """Each slice's weight in the objective, of shape (V,). New ones apply from the next step onwards."""
        return self._encoding.weights

    @weights.setter
    def weights(self, weights: ArrayLike | None) -> None:
        self._encoding.set_weights(weights)

    @property
    def prices(self) -> FloatArray:
        raise AttributeError(NO_PRICES)

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        raise AttributeError(NO_PRICES)

    @property
    def opponents(self) -> Any:
        raise AttributeError(NO_OPPONENTS)

    @opponents.setter
    def opponents(self, opponents: Any) -> None:
        raise AttributeError(NO_OPPONENTS)
