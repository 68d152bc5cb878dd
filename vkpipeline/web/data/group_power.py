"""The hourly power of a group of turbines: its estimates, and the newest forecast with its band."""

from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from vkpipeline.common.times import Window
from vkpipeline.web.data.power import forecasts, forecasts_in, power_row
from vkpipeline.web.data.reader import Reader, Row, cached
from vkpipeline.web.data.region import area_forecast

if TYPE_CHECKING:
    from vkpipeline.models.forecast.group_bands import SharedErrors


@cached(16)
def group_series(reader: Reader, turbine_ids: tuple[str, ...], window: Window) -> list[Row]:
    """Return the turbines' summed power in `window` in time order: estimates, else forecasts."""
    stored = reader.rows(
        "SELECT hour, sum(power_kw) AS power_kw FROM turbine_power"
        " SEMI JOIN (SELECT unnest(string_split(?, chr(0))) AS turbine_id) USING (turbine_id)"
        " WHERE hour >= ? AND hour < ? GROUP BY hour",
        # DuckDB takes long to bind a long list.
        ["\0".join(turbine_ids), window.start, window.end],
    )
    rows = [power_row(row["hour"], "estimate", row["power_kw"]) for row in stored]
    rows += _forecast(reader, np.array([reader.position[name] for name in turbine_ids]), window)
    return sorted(rows, key=lambda row: row["hour"])


def _forecast(reader: Reader, positions: np.ndarray, window: Window) -> list[Row]:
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
