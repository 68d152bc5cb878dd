"""Compute the rows of `validation_scores` and `station_scores`, without their period and method columns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.meters.stops import stop_numbers
from vkpipeline.models.scores import errors, score
from vkpipeline.pipeline.engine.weather import WeatherSource
from vkpipeline.warehouse.files.build import Warehouse

# The `subject` of the scores for the sum of all turbines.
REGION = "region"
# Width of the bins of output level, in % of capacity.
LEVEL_STEP_PCT = 10

_POWERS = ("estimated_mw", "measured_mw", "capacity_mw")
_LEVEL_PCT = 100 * pl.col("estimated_mw") / pl.col("capacity_mw")
_BINS = {
    "hour": pl.col("hour").dt.hour(),
    "month": pl.col("hour").dt.month(),
    # Binned by the estimate: in bins of the measurement, even an unbiased estimate looks too low at the top.
    "level": (_LEVEL_PCT // LEVEL_STEP_PCT * LEVEL_STEP_PCT).clip(0, 100 - LEVEL_STEP_PCT),
}
_STATION_SCHEMA = pl.Schema(
    {
        "station_id": pl.String(),
        "hours": pl.Int64(),
        **dict.fromkeys(("bias_ms", "mae_ms", "rmse_ms", "r"), pl.Float64()),
    }
)


def summed(pairs: pl.DataFrame) -> pl.DataFrame:
    """Sum the estimated, measured and rated power in `pairs` over the turbines, giving one row per hour."""
    return pairs.group_by("hour").agg(pl.col(_POWERS).sum().round(6)).sort("hour")


def power_scores(pairs: pl.DataFrame, fitted: Sequence[Window] = ()) -> pl.DataFrame:
    """Compute bias, MAE, RMSE, correlation and energy error of estimated against measured hourly power.

    `pairs` has `hour`, `turbine_id`, `estimated_mw`, `measured_mw` and `capacity_mw`. The fleet's sum and
    each turbine are scored overall, and by hour of day, month and output level. The column `overlaps_fit`
    marks the scores that include an hour of `fitted`, the periods that the model was calibrated on.
    """
    turbines = pairs.drop_nulls("turbine_id").sort("turbine_id", "hour").partition_by("turbine_id")
    subjects = {rows["turbine_id"][0]: rows for rows in turbines}
    if REGION in subjects:
        raise InputError(f"The turbine_id {REGION!r} stands for the sum of all turbines. Rename the turbine.")
    records = [
        {"subject": subject, **record}
        for subject, rows in {REGION: summed(pairs), **subjects}.items()
        for record in _grouped_scores(rows, fitted)
    ]
    return pl.DataFrame(records, schema_overrides={"bin": pl.Int32}).fill_nan(None)


def _grouped_scores(rows: pl.DataFrame, fitted: Sequence[Window]) -> Iterator[dict[str, Any]]:
    """Yield the errors of estimated against measured power in `rows`, of one turbine or the fleet's sum.

    There is one dict for all rows, then one per hour of day, month and 10 % step of output. `overlaps_fit`
    says whether the group has an hour in `fitted`, the periods that the model was calibrated on.
    """
    powers = [rows[name].to_numpy() for name in _POWERS]
    seen = np.zeros(rows.height, bool)
    for window in fitted:
        seen |= rows["hour"].is_between(window.start, window.end, closed="left").to_numpy()
    groups: list[tuple[str, int | None, np.ndarray]] = [("overall", None, np.ones_like(seen))]
    for column in rows.select(**_BINS).cast(pl.Int32):
        groups += [(column.name, number, column.to_numpy() == number) for number in column.unique().sort()]
    for grouping, number, chosen in groups:
        scores = score(*(power[chosen] for power in powers))
        yield {"grouping": grouping, "bin": number, **vars(scores), "overlaps_fit": bool(seen[chosen].any())}


def turbine_stops(pairs: pl.DataFrame) -> pl.DataFrame:
    """Return a row for each turbine in `pairs`, its hourly estimated and measured power, on its stops.

    The columns are turbine_id, stops, hours, lost_mwh, lost_pct (of measured plus lost energy), longest_hours
    and longest_from. An area's series gives no rows.
    """
    rows = pairs.drop_nulls("turbine_id").sort("hour")
    if rows.is_empty():
        return pl.DataFrame()
    cell = (
        rows["turbine_id"].rank("dense").to_numpy() - 1,
        (rows["hour"] - rows["hour"][0]).dt.total_hours().to_numpy(),
    )
    shares = np.full((2, cell[0].max() + 1, cell[1].max() + 1), np.nan, np.float32)
    for grid, name in zip(shares, ("measured_mw", "estimated_mw"), strict=True):
        grid[cell] = (rows[name] / rows["capacity_mw"]).to_numpy()
    is_stopped = pl.col("stop") > 0
    length, lost_mwh = pl.col("length") * is_stopped, pl.col("estimated_mw").filter(is_stopped).sum()
    return (
        rows.with_columns(stop=stop_numbers(*shares)[cell])
        .with_columns(length=pl.len().over("stop"))
        .group_by("turbine_id")
        .agg(
            stops=pl.col("stop").filter(is_stopped).n_unique(),
            hours=is_stopped.sum(),
            lost_mwh=lost_mwh.round(1),
            lost_pct=(100 * lost_mwh / (lost_mwh + pl.sum("measured_mw"))).round(1).fill_nan(None),
            longest_hours=length.max(),
            longest_from=pl.col("hour").filter(is_stopped & (length == length.max())).first(),
        )
        .sort("turbine_id")
    )


def station_scores(warehouse: Warehouse, chain: Chain, window: Window) -> pl.DataFrame:
    """Score the wind interpolation by leave-one-out: each station's speed is estimated from the others.

    Returns one row per station; none unless the home runs on the weather of at least two stations.
    """
    station_ids = np.unique(chain.sites.station_id)
    if warehouse.settings.sources.weather != "stations" or len(station_ids) < 2:
        return _STATION_SCHEMA.to_frame()
    chunks = WeatherSource.of_home(warehouse, chain).chunks(window, "Leaving out each station")
    speeds = [(chain.leave_one_out(weather), weather.speed_ms) for weather in chunks]
    estimated_ms, measured_ms = (np.hstack(arrays) for arrays in zip(*speeds, strict=True))
    records = []
    for station_id in station_ids:
        # A station that moved has several sites.
        sites = chain.sites.station_id == station_id
        found = errors(estimated_ms[sites], measured_ms[sites])
        if found.count:
            records.append((station_id, found.count, found.bias, found.mae, found.rmse, found.r))
    return pl.DataFrame(records, schema=_STATION_SCHEMA, orient="row").fill_nan(None)
