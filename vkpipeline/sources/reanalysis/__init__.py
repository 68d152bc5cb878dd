"""Read the ERA5 and CERRA reanalyses, from Copernicus' files or its API. Heavy imports are deferred."""

from pathlib import Path
from typing import TYPE_CHECKING

from vkpipeline.sources.reanalysis.formats import is_reanalysis as is_reanalysis

if TYPE_CHECKING:
    import polars as pl


def read_point(
    path: Path | str, latitude: float | None = None, longitude: float | None = None
) -> "pl.DataFrame":
    """Read hourly mean weather at the grid node nearest to a place, from a reanalysis file or folder.

    Without `latitude` and `longitude`, the node nearest to the middle of the grid is used. The columns are
    hour, height_m, speed_ms, direction_deg, speed_10m_ms, gust_ms, temperature_c, pressure_hpa and the
    place's latitude and longitude. What the files lack is null.
    """
    from vkpipeline.sources.reanalysis.point import point_series

    return point_series(Path(path), latitude, longitude)
