"""The attributes that environments of the admission game have, whichever library they are for."""

from __future__ import annotations

from typing import Any

from scpf_env.envs.admission.encoding import AdmissionEncoding
from scpf_env.envs.admission.old_views import upgrade_view
from scpf_env.envs.admission.sector_encoding import SectorEncoding
from scpf_env.envs.admission.slice_encoding import SliceEncoding
from scpf_env.envs.core.view import View


class AdmissionView(View):
    """A view of the admission game."""

    _encoding: AdmissionEncoding

    @property
    def assisted(self) -> bool:
        return self._encoding.assisted

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(upgrade_view(state))


class SliceView(AdmissionView):
    """A view whose agents are slices."""

    _encoding: SliceEncoding

    @property
    def observation(self) -> str:
        return self._encoding.observation


class TeamView(AdmissionView):
    """A view with an agent for each slice and sector."""

    _encoding: SectorEncoding

    @property
    def levels(self) -> int:
        return self._encoding.levels

    @property
    def reward(self) -> str:
        return self._encoding.reward

    @property
    def teams(self) -> list[str]:
        """The slices whose agents act, in order."""
        return self._episodes.agents
