"""Read polygons from GeoJSON, and find the places that lie inside them."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.files.tabular.content import decode, read_content

SUFFIXES = (".geojson", ".json")
# The properties that may identify and name a feature, in lower case, the preferred ones first.
_KEY_PROPERTIES = ("key", "id", "ags", "nuts_id", "nuts")
_NAME_PROPERTIES = ("name", "gen", "nuts_name", "bezeichnung", "label", "title")
# Bounds memory: the most places x edges to test at once.
_PAIRS = 2_000_000


@dataclass(frozen=True)
class Area:
    """One feature of a GeoJSON file. Each of `polygons` lists rings: points x (longitude, latitude)."""

    key: str
    name: str
    polygons: list[list[np.ndarray]]

    def holds(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Return for each place whether it lies in the area. One on a shared border lies in just one area."""
        inside = np.zeros(len(latitude), bool)
        for rings in self.polygons:
            (west, south), (east, north) = rings[0].min(axis=0), rings[0].max(axis=0)
            near = np.flatnonzero(
                (latitude >= south) & (latitude <= north) & (longitude >= west) & (longitude <= east)
            )
            crossings = sum(_crossings(ring, latitude[near], longitude[near]) for ring in rings)
            inside[near] |= crossings % 2 == 1
        return inside


def _crossings(ring: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Count the edges of `ring` that a ray from each place to the east crosses."""
    ends = np.roll(ring, -1, axis=0)
    # Edges are taken from south to north, so that two polygons compute a shared one alike.
    is_falling = (ends[:, 1] < ring[:, 1])[:, None]
    (x0, y0), (x1, y1) = np.where(is_falling, ends, ring).T, np.where(is_falling, ring, ends).T
    counts, size = np.zeros(len(latitude), int), max(1, _PAIRS // len(ring))
    for first in range(0, len(latitude), size):
        y = latitude[first : first + size, None]
        place, edge = np.nonzero((y0 <= y) & (y < y1))
        place += first
        x = x0[edge] + (latitude[place] - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
        np.add.at(counts, place, x > longitude[place])
    return counts


def is_geojson(path: Path) -> bool:
    """Return whether the name of `path` is that of a GeoJSON file."""
    return path.name.lower().removesuffix(".gz").endswith(SUFFIXES)


def read_areas(path: Path) -> list[Area]:
    """Read the features of a GeoJSON file that have polygons, in degrees or in the UTM zone that it states.

    A feature's key is the first of the properties key, id, ags and nuts_id that all features have, or else
    its name, its own id or its number. Features with the same key are one area.
    """
    try:
        document = json.loads(decode(path, read_content(path)))
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        zone = _utm_zone(document)
        shapes = [
            [
                [_ring(path, ring, zone) for ring in rings]
                for kind, rings in shapes_in(one)
                if kind == "areas" and rings
            ]
            for one in features
        ]
        properties = [
            {str(title).lower(): value for title, value in (one.get("properties") or {}).items()}
            | {"feature id": one.get("id")}
            for one, polygons in zip(features, shapes, strict=True)
            if polygons
        ]
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid GeoJSON ({type(error).__name__}: {error}). Export it again as GeoJSON."
        ) from None
    if not properties:
        raise InputError(
            f"{path} has no polygons. Draw the areas as polygons, or give a table of turbine_id."
        )
    if left_out := len(features) - len(properties):
        log.warning("%s: features that are no polygons are left out: %s.", path, f"{left_out:,}")
    names = _labels(properties, _NAME_PROPERTIES)
    keys = _labels(properties, _KEY_PROPERTIES) or names or _labels(properties, ("feature id",))
    keys = keys or [str(number + 1) for number in range(len(properties))]
    areas: dict[str, Area] = {}
    for key, name, polygons in zip(keys, names or keys, filter(None, shapes), strict=True):
        areas.setdefault(key, Area(key, name, [])).polygons.extend(polygons)
    return list(areas.values())


def _labels(properties: list[dict[str, Any]], titles: tuple[str, ...]) -> list[str] | None:
    """Return each feature's value of the first of `titles` that all features have, or None."""
    for title in titles:
        if all(own.get(title) not in (None, "") for own in properties):
            return [str(own[title]) for own in properties]
    return None


def _utm_zone(document: Any) -> int | None:
    """Return the northern UTM zone that a document's `crs` names by its EPSG code, or None."""
    found = re.search(r"EPSG:+(?:258|326)(\d\d)\b", str(document.get("crs") or ""))
    return int(found[1]) if found else None


def _ring(path: Path, points: list, zone: int | None) -> np.ndarray:
    """Return a ring as points x (longitude, latitude). `zone` is the UTM zone of points in metres."""
    ring = np.array([(point[0], point[1]) for point in points], float).reshape(-1, 2)
    if len(ring) < 3:
        raise ValueError("a ring has fewer than three points")
    if zone and np.abs(ring).max() > 360:
        import utm

        ring = np.column_stack(
            utm.to_latlon(ring[:, 0] % 1e6, ring[:, 1], zone, northern=True, strict=False)[::-1]
        )
    if not (np.abs(ring) <= (180.001, 90.001)).all():
        raise InputError(
            f"{path} has coordinates that are no longitude and latitude, as in the ring from {points[0]}. "
            "Export it in WGS 84 (EPSG:4326)."
        )
    return ring


def shapes_in(item: Any) -> Iterator[tuple[str, list]]:
    """Yield ("areas" or "lines", paths) for every polygon and line in a GeoJSON object. Skips points."""
    match item and item["type"]:
        case "FeatureCollection" | "GeometryCollection" as kind:
            for member in item["features" if kind == "FeatureCollection" else "geometries"]:
                yield from shapes_in(member)
        case "Feature":
            yield from shapes_in(item["geometry"])
        case "Polygon":
            yield "areas", item["coordinates"]
        case "MultiPolygon":
            yield from (("areas", polygon) for polygon in item["coordinates"])
        case "LineString":
            yield "lines", [item["coordinates"]]
        case "MultiLineString":
            yield "lines", item["coordinates"]
        case str(kind) if kind not in ("Point", "MultiPoint"):
            raise ValueError(f"unknown type {kind!r}")
