"""Read the outlines that a home names for its map."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.tabular.content import decode, read_content

_DECIMALS = 4  # About 10 m.
# A sketch of Brandenburg: close enough for made-up turbines, but real ones would fall outside it.
_DEMO_OUTLINE = Path(__file__).parent / "demo_outline.geojson"


def boundaries_of(home: Home) -> dict[str, Any]:
    settings = home.settings
    if settings.web.boundaries:
        return read_boundaries(home.path(settings.web.boundaries))
    if settings.synthetic and not settings.sources.turbines:
        return read_boundaries(_DEMO_OUTLINE)
    return {"areas": [], "lines": [], "credit": ""}


def read_boundaries(path: Path) -> dict[str, Any]:
    """`areas` and `lines`, each a list of shapes made of paths of [longitude, latitude], and `credit`."""
    shapes: dict[str, list] = {"areas": [], "lines": []}
    try:
        document = json.loads(decode(path, read_content(path)))
        for kind, paths in _shapes(document):
            shapes[kind].append([_degrees(path, points) for points in paths if points])
    except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid GeoJSON ({type(error).__name__}: {error}). Export it again as GeoJSON, "
            "or remove boundaries under [web]."
        ) from None
    if not any(shapes.values()):
        raise InputError(f"{path} has no polygons or lines. Name another file as boundaries under [web].")
    return shapes | {"credit": str(document.get("attribution") or "")}


def _shapes(item: Any) -> Iterator[tuple[str, list]]:
    match item and item["type"]:
        case "FeatureCollection" | "GeometryCollection" as kind:
            for member in item["features" if kind == "FeatureCollection" else "geometries"]:
                yield from _shapes(member)
        case "Feature":
            yield from _shapes(item["geometry"])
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


def _degrees(path: Path, points: list) -> list:
    degrees = np.array([(point[0], point[1]) for point in points], float)
    if not (np.abs(degrees) <= (180.001, 90.001)).all():
        raise InputError(
            f"{path} has coordinates that are no longitude and latitude, as in the path from {points[0]}. "
            "Export it in WGS 84 (EPSG:4326)."
        )
    return degrees.round(_DECIMALS).tolist()
