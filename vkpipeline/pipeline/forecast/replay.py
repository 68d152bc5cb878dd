"""Forecast a past period without storing it, to score the forecasts or to learn from them."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime

import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.common.times import HOUR, Window
from vkpipeline.pipeline.forecast.corrections import STATIONS, correction_in_use
from vkpipeline.pipeline.forecast.issues import fitted_until, labelled, power_inputs
from vkpipeline.pipeline.forecast.market import Market, with_bands
from vkpipeline.pipeline.forecast.power import AreaForecast, PowerInputs, region_rows
from vkpipeline.pipeline.forecast.stations import StationInputs
from vkpipeline.pipeline.step import RunCache

# Largest size of a piece of a replay, as issues x leads x stations or turbines. Bounds memory.
PIECE_VALUES = 2_000_000


def pieces(issued: Window, every_hours: int, values_per_issue: int, label: str) -> Iterator[Window]:
    """Split the period `issued`, with a forecast every `every_hours`, into windows that fit in memory.

    `values_per_issue` is the number of array values that one forecast needs. A window's first and last hour
    are both issue times. Shows a progress bar named `label`.
    """
    issues = max(1, min(PIECE_VALUES // values_per_issue, 28 * 24 // every_hours))
    for piece in track(list(issued.split(issues * every_hours)), label):
        yield Window(piece.start, piece.start + ((len(piece) - 1) // every_hours * every_hours + 1) * HOUR)


def station_forecasts(
    shared: RunCache, issued: Window, leads: int, every_hours: int = 1, *, runs_until: datetime
) -> pl.DataFrame:
    """Forecast the stations' wind `every_hours` apart in `issued`, as rows of `station_forecast`.

    Runs of the weather model after `runs_until` are not used. A home without stations gets no rows.
    """
    warehouse = shared.warehouse
    if shared.chain.sites.gridded:
        return warehouse.query("FROM station_forecast LIMIT 0")
    correction = correction_in_use(warehouse, STATIONS)
    inputs = StationInputs.read(
        warehouse, shared.trained, correction, issued, leads=leads, runs_until=runs_until
    )
    return replace(inputs, issues=inputs.issues[::every_hours]).forecast()[1]


def replayed_inputs(
    shared: RunCache, issued: Window, leads: int, every_hours: int, sample: int
) -> Iterator[PowerInputs]:
    """Yield, in pieces, the inputs to backtest power forecasts issued `every_hours` apart in `issued`.

    The stations' wind forecasts are computed anew, up to `leads` hours ahead. `sample` is the most turbines
    that the caller will compute, which sets the size of a piece.
    """
    size = leads * max(min(len(shared.chain.fleet), sample), 10 * len(shared.chain.sites))
    for piece in pieces(issued, every_hours, size, "Forecasting"):
        last = piece.end - HOUR
        rows = station_forecasts(shared, piece, leads, every_hours, runs_until=last)
        if inputs := power_inputs(shared, rows, piece, leads=leads, every_hours=every_hours, runs_until=last):
            yield inputs


def replayed_region(shared: RunCache, issued: Window, leads: int, sample: int) -> pl.DataFrame:
    """Recompute the fleet's total power forecast, `leads` hours ahead, for each hour of the period `issued`.

    Returns rows like those of `region_forecast`, and stores nothing. The fleet is the one whose generation is
    measured, which may be larger than the user's. A sample of at most `sample` turbines represents it.
    """
    fitted_end, frames = fitted_until(shared.warehouse), []
    for inputs in replayed_inputs(shared, issued, leads, 1, sample):
        inputs = replace(inputs, chain=inputs.zone or inputs.chain, zone=None)
        rows = region_rows(inputs, AreaForecast(inputs, inputs.chain, sample))
        frames.append(labelled(rows.with_columns(p10_mw=None, p90_mw=None), inputs, fitted_end, datetime.max))
    if not frames:
        return pl.DataFrame()
    rows = pl.concat(frames)
    return with_bands(rows, rows.clear(), Market.read(shared.warehouse, issued).measured)
