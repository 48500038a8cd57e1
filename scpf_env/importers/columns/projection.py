"""Points in metres or in degrees, and the projection from degrees to metres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scpf_env.importers.files.errors import require
from scpf_env.support.arrays import FloatArray


@dataclass(frozen=True)
class Positions:
    """Points as x and y in metres or, if `geographic`, as longitude and latitude in degrees (WGS 84)."""

    east: FloatArray
    north: FloatArray
    geographic: bool

    @property
    def are_whole_degrees(self) -> bool:
        return self.geographic and not (np.any(self.east % 1) or np.any(self.north % 1))


def middle(points: Positions) -> tuple[float, float]:
    """The median point, which stray fixes and the 180th meridian do not disturb."""
    if not points.geographic:
        return float(np.median(points.east)), float(np.median(points.north))
    angle = np.radians(points.east)
    longitude = np.degrees(np.arctan2(np.median(np.sin(angle)), np.median(np.cos(angle))))
    return float(longitude), float(np.median(points.north))


def _projection(origin: tuple[float, float]) -> Any:
    pyproj = require("pyproj", "reading latitude and longitude")
    return pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")


def project(points: Positions, origin: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
    """Metres east and north of `origin`, which is in the points' own coordinates (azimuthal equidistant)."""
    if not points.geographic:
        return points.east - origin[0], points.north - origin[1]
    return _projection(origin)(points.east, points.north)


def unproject(x: float, y: float, origin: tuple[float, float], geographic: bool) -> tuple[float, float]:
    """The inverse of `project`, for one point."""
    return _projection(origin)(x, y, inverse=True) if geographic else (x + origin[0], y + origin[1])
