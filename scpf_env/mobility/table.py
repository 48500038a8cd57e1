"""The table of mobility models."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Union, get_args

from pydantic import BeforeValidator, Tag

from scpf_env.mobility import given, manhattan, slaw, trace, waypoint
from scpf_env.mobility.paths import MobilityModel
from scpf_env.support.settings import chosen_by

_CLASSES: tuple[type[MobilityModel], ...] = (
    waypoint.RandomWaypoint,
    slaw.Slaw,
    manhattan.Manhattan,
    trace.RecordedMobility,
    given.GivenMobility,
)
MODELS = {get_args(kind.model_fields["model"].annotation)[0]: kind for kind in _CLASSES}

if TYPE_CHECKING:
    Mobility = MobilityModel
else:
    _TAGGED = tuple(Annotated[kind, Tag(f"<{name}>")] for name, kind in MODELS.items())
    Mobility = Annotated[Union[_TAGGED], chosen_by("model", tuple(MODELS)), BeforeValidator(given.as_settings)]  # noqa: UP007
