"""The attributes that environments of the bidding game have, whichever library they are for."""

from __future__ import annotations

from numpy.typing import ArrayLike

from scpf_env.envs.bids.encoding import BidEncoding
from scpf_env.envs.core.static_admission import StaticAdmission
from scpf_env.envs.core.view import View
from scpf_env.support.arrays import FloatArray

NO_PRICES = "the bidding game has no prices, since its rewards have no BTD target in them"


class BiddingView(View):
    """A view of the bidding game."""

    _encoding: BidEncoding

    @property
    def observe(self) -> str:
        return self._encoding.episodes.observe

    @property
    def admission(self) -> StaticAdmission:
        return self._encoding.episodes.admission

    @property
    def prices(self) -> FloatArray:
        raise AttributeError(NO_PRICES)

    @prices.setter
    def prices(self, prices: ArrayLike | None) -> None:
        raise AttributeError(NO_PRICES)
