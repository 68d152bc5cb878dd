"""The newest forecast of a group of turbines, with the band that `vkpipeline forecast` gives it."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.web.data.power import forecasts, forecasts_in, power_row
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import area_forecast

if TYPE_CHECKING:
    from vkpipeline.models.forecast.group_bands import SharedErrors


def group_forecast(reader: Reader, positions: np.ndarray, window: Window) -> list[Row]:
    """Return the forecast rows in `window` of the sum of the turbines at `positions` in the fleet."""
    if not (found := forecasts_in(reader, window)):
        return []
    # Imported here, so that the server starts without the models.
    from vkpipeline.pipeline.engine.sums import Membership
    from vkpipeline.pipeline.forecast.issued import area_of, summed_mw

    area = pl.DataFrame([row for row in area_forecast(reader) if row["hour"] in found])
    turbines_kw = np.stack([forecast.values_kw for forecast in found.values()], axis=-1)
    members = Membership(np.sort(positions).astype(np.int64), np.zeros(len(positions), np.int64), 1)
    banded = summed_mw(turbines_kw, area_of(area), members, _shared_errors(reader))
    return [
        power_row(hour, "forecast", *values_kw) | forecast.labels
        for (hour, forecast), values_kw in zip(found.items(), 1000 * np.vstack(banded[:3]).T, strict=True)
        if not np.isnan(values_kw[0])
    ]


@cached()
def _shared_errors(reader: Reader) -> "SharedErrors":
    from vkpipeline.pipeline.forecast.issued import shared_errors

    power_kw = np.stack([forecast.values_kw[0] for forecast in forecasts(reader).values()], axis=-1)
    return shared_errors(reader.warehouse, reader.fleet, power_kw)
