"""The local tangent plane of WGS 84 at a datum: x east and y north, unless the datum is turned."""

import functools
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from driftcore.arrays import Floats
from driftcore.geometry.planar import rotation
from driftcore.settings import Real, Settings


class Datum(Settings):
    """The place on Earth of a map's origin, and the direction of the map's axes."""

    latitude_deg: Annotated[Real, Field(ge=-90, le=90)]
    """The latitude of the origin, in WGS 84."""
    longitude_deg: Annotated[Real, Field(ge=-180, le=180)]
    """The longitude of the origin, in WGS 84."""
    yaw_deg: Real = 0.0
    """The direction of the map's x axis, counter-clockwise from east."""

    def to_local(self, latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
        """Return the x and y in the map of a place on Earth."""
        from pymap3d import geodetic2ecef

        origin, axes = _tangent_plane(self.latitude_deg, self.longitude_deg)
        east, north = axes.dot(geodetic2ecef(latitude_deg, longitude_deg, 0.0) - origin).tolist()
        cos, sin = math.cos(yaw := math.radians(self.yaw_deg)), math.sin(yaw)
        return cos * east + sin * north, cos * north - sin * east

    def distance_to(self, latitude_deg: float, longitude_deg: float) -> float:
        """In a straight line. Unlike one in the plane, it is never small for a far place."""
        from pymap3d import geodetic2aer

        origin = self.latitude_deg, self.longitude_deg, 0.0
        return float(geodetic2aer(latitude_deg, longitude_deg, 0.0, *origin)[2])

    def to_points(self, degrees: Floats) -> Floats:
        """`to_local` for rows (n, 2) of latitude and longitude."""
        from pymap3d import geodetic2enu

        origin, up = (self.latitude_deg, self.longitude_deg, 0.0), np.zeros(len(degrees))
        east, north, _ = geodetic2enu(degrees[:, 0], degrees[:, 1], up, *origin)
        return np.column_stack([east, north]) @ rotation(math.radians(self.yaw_deg))

    def to_geodetic(self, points: Floats) -> Floats:
        """Return rows of latitude and longitude in degrees, for (n, 2) points of the map."""
        from pymap3d import enu2geodetic

        east, north = rotation(math.radians(self.yaw_deg)) @ np.transpose(points)
        origin, up = (self.latitude_deg, self.longitude_deg, 0.0), np.zeros(len(points))
        up -= enu2geodetic(east, north, up, *origin)[2]  # The ground curves away from the plane.
        return np.column_stack(enu2geodetic(east, north, up, *origin)[:2])


@functools.lru_cache(maxsize=8)
def _tangent_plane(latitude_deg: float, longitude_deg: float) -> tuple[Floats, Floats]:
    """Its origin, and (2, 3) its east and north, in the Earth's axes."""
    from pymap3d import geodetic2ecef, uvw2enu

    axes = uvw2enu(*np.eye(3), latitude_deg, longitude_deg)[:2]
    return np.array(geodetic2ecef(latitude_deg, longitude_deg, 0.0)), np.array(axes)
