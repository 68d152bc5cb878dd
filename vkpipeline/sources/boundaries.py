"""Download Germany's district boundaries from the federal mapping agency (BKG), at 1:2,500,000."""

import json

from vkpipeline.common.errors import SourceError
from vkpipeline.common.times import utc_now
from vkpipeline.sources.http import Http

MAX_BYTES = 50_000_000
# BKG's code, in the property `gf` ("Geofaktor"), for a part of a district that is water.
_WATER = 8


def download_districts(url: str) -> str:
    """Download the district boundaries and return their land areas as GeoJSON text.

    Each feature has one property, the official district key `ags`. The collection's `attribution` holds the
    credit that the licence requires.
    """
    with Http("BKG", attempts=2, max_bytes=MAX_BYTES) as http:
        answer = http.get(url)
    try:
        found = [(one["geometry"], dict(one.get("properties") or {})) for one in answer.json()["features"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise SourceError("BKG: the answer is not GeoJSON. Check boundaries_url under [web].") from None
    features = [
        {"type": "Feature", "properties": {"ags": str(about.get("ags") or "")}, "geometry": geometry}
        for geometry, about in found
        if about.get("gf") != _WATER
    ]
    credit = f"© GeoBasis-DE / BKG ({utc_now().year}), dl-de/by-2-0 (Daten verändert)"
    return json.dumps({"type": "FeatureCollection", "attribution": credit, "features": features})
