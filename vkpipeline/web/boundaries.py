"""Load the borders drawn on the map: from the home's own GeoJSON file, or downloaded district borders.

The download comes from Germany's federal mapping agency by default.
"""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.common.states import STATE_NUMBERS, STATES, state_names
from vkpipeline.settings.home import Home
from vkpipeline.sources.boundaries import download_districts
from vkpipeline.sources.files.areas import shapes_in
from vkpipeline.sources.files.tabular.content import decode, read_content
from vkpipeline.web.context import pack

_DECIMALS = 4  # About 10 m.
# A rough outline of Brandenburg: good enough for made-up turbines, but real ones would fall outside it.
_DEMO_OUTLINE = Path(__file__).parent / "demo_outline.geojson"


class Outlines:
    """The borders that the map draws beneath the turbines.

    `packed` holds them as gzipped JSON, ready to send. `credit` is the attribution shown under the map.
    """

    def __init__(self, home: Home) -> None:
        self._home, self._fetched = home, home.cache / "boundaries.geojson"
        self._read()

    def fetch(self) -> None:
        """Download the district borders if the home uses them and has none yet. A failure is only logged."""
        if not self._uses_download or self._has_shapes:
            return
        try:
            text = download_districts(self._home.settings.web.boundaries_url)
            with replacing(self._fetched) as scratch:
                scratch.write_text(text, encoding="utf-8")
                read_boundaries(scratch)
        except (VkpipelineError, OSError) as error:
            log.warning("The map has no borders, and the download is retried at the next start. %s", error)
        self._read()

    @property
    def _uses_download(self) -> bool:
        """True if district borders may be downloaded for the map.

        They may if the user has set `boundaries_url`, or by default if the data is real and comes live from
        the German weather service. An empty `boundaries_url` turns the download off.
        """
        settings = self._home.settings
        is_default = settings.sources.is_live and not settings.synthetic
        return bool(settings.web.boundaries_url) and (
            is_default or "boundaries_url" in settings.web.model_fields_set
        )

    def _read(self) -> None:
        """Load the map's borders into `packed` (gzipped JSON), and their attribution into `credit`.

        They come from the user's own file if one is set, else from the earlier download or the demo's
        outline.
        """
        settings, shapes = self._home.settings, {"areas": [], "lines": [], "credit": ""}
        if settings.web.boundaries:
            shapes = read_boundaries(self._home.path(settings.web.boundaries))
        elif self._uses_download:
            states = None if settings.sources.turbines else state_names(settings.sources.region)
            numbers = [number for number, key in STATE_NUMBERS.items() if STATES[key] in (states or ())]
            # A missing or damaged download is fetched again.
            with suppress(InputError):
                shapes = read_boundaries(self._fetched, numbers)
        elif settings.synthetic and not settings.sources.turbines:
            shapes = read_boundaries(_DEMO_OUTLINE)
        self._has_shapes = bool(shapes["areas"] or shapes["lines"])
        self.packed = pack(json.dumps(shapes, separators=(",", ":")))
        credits = [str(shapes["credit"]), settings.web.tiles and settings.web.tiles_credit]
        self.credit = " · ".join(filter(None, credits))


def read_boundaries(path: Path, states: Collection[str] = ()) -> dict[str, Any]:
    """Read a GeoJSON file, and return its `areas`, its `lines` and its attribution `credit`.

    `areas` and `lines` are lists of shapes. A shape is a list of paths, and a path a list of [longitude,
    latitude]. `states` holds two-digit state numbers: only features whose municipality key `ags` starts with
    one of them are read, or all features if none does.
    """
    shapes: dict[str, list] = {"areas": [], "lines": []}
    try:
        document = json.loads(decode(path, read_content(path)))
        own = (
            [one for one in document["features"] if one["properties"]["ags"][:2] in states] if states else []
        )
        for kind, paths in shapes_in({"type": "FeatureCollection", "features": own} if own else document):
            shapes[kind].append([_degrees(path, points) for points in paths if points])
    except (ValueError, TypeError, KeyError, IndexError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid GeoJSON ({type(error).__name__}: {error}). Export it again as GeoJSON, "
            "or remove boundaries under [web]."
        ) from None
    if not any(shapes.values()):
        raise InputError(f"{path} has no polygons or lines. Name another file as boundaries under [web].")
    return shapes | {"credit": str(document.get("attribution") or "")}


def _degrees(path: Path, points: list) -> list:
    """Return `points` as rounded [longitude, latitude] pairs. Raises InputError if they are not degrees."""
    degrees = np.array([(point[0], point[1]) for point in points], float)
    if not (np.abs(degrees) <= (180.001, 90.001)).all():
        raise InputError(
            f"{path} has coordinates that are no longitude and latitude, as in the path from {points[0]}. "
            "Export it in WGS 84 (EPSG:4326)."
        )
    return degrees.round(_DECIMALS).tolist()
