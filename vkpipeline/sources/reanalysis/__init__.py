"""ERA5 and CERRA, from files as Copernicus delivers them or from its API. Importing this is cheap."""

from pathlib import Path
from typing import TYPE_CHECKING

from vkpipeline.sources.reanalysis.formats import is_reanalysis as is_reanalysis

if TYPE_CHECKING:
    import polars as pl


def read_point(
    path: Path | str, latitude: float | None = None, longitude: float | None = None
) -> "pl.DataFrame":
    """Hour means at the node nearest to a place, or without one nearest to the middle of the grid.

    `path` is a file or a folder. The columns are hour, height_m, speed_ms, direction_deg, speed_10m_ms,
    gust_ms, temperature_c, pressure_hpa and the place's latitude and longitude; what the files lack is null.
    """
    from vkpipeline.sources.reanalysis.point import point_series

    return point_series(Path(path), latitude, longitude)
