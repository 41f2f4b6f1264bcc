"""An estimator's path as GeoJSON (RFC 7946), thinned by Douglas and Peucker's algorithm."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from driftcore.arrays import Floats
from driftcore.geometry.geodesy import Datum

# The thinned path stays within this many metres of the whole one; chosen below a fix's error.
_TOLERANCE_M = 0.02
# The decimals of a degree that are written, which come to a millimetre.
_DECIMALS = 8
# A point further from the datum, in metres, is past the Earth's edge as seen on its tangent plane.
_FARTHEST_M = 6e6


def save_geojson(path: Path, name: str, times: Floats, points: Floats, datum: Datum) -> None:
    """One feature, for the `points` (n, 2) of the frame that `datum` places."""
    properties = {"name": name, "start_s": float(times[0]), "end_s": float(times[-1])}
    geometry = _geometry(points[np.hypot(*points.T) < _FARTHEST_M], datum)
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    text = json.dumps({"type": "FeatureCollection", "features": [feature]}, allow_nan=False)
    path.write_text(text + "\n", "ascii", newline="\n")


def _geometry(points: Floats, datum: Datum) -> dict[str, Any] | None:
    if not len(points):
        return None
    if len(points) > 1:
        line = shapely.LineString(points).simplify(_TOLERANCE_M, preserve_topology=False)
        points = shapely.get_coordinates(line) if line.length else points[:1]
    places = datum.to_geodetic(points)[:, ::-1].round(_DECIMALS).tolist()
    if len(places) == 1:
        return {"type": "Point", "coordinates": places[0]}
    pieces = _cut_at_antimeridian(places)
    if len(pieces) == 1:
        return {"type": "LineString", "coordinates": places}
    return {"type": "MultiLineString", "coordinates": pieces}


def _cut_at_antimeridian(places: list[list[float]]) -> list[list[list[float]]]:
    """As section 3.1.9 asks, so that no map draws a step across it as a line round the Earth."""
    pieces = [places[:1]]
    for longitude, latitude in places[1:]:
        last_longitude, last_latitude = pieces[-1][-1]
        if abs(longitude - last_longitude) > 180:
            edge = math.copysign(180, last_longitude)
            share = (edge - last_longitude) / (longitude + 2 * edge - last_longitude or 1.0)
            crossing = round(last_latitude + share * (latitude - last_latitude), _DECIMALS)
            pieces[-1].append([edge, crossing])
            pieces.append([[-edge, crossing]])
        pieces[-1].append([longitude, latitude])
    return pieces
