"""Read one turbine's hourly wind from the warehouse, for tools that accept a turbine or a wind file."""

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.nearest import suggestion
from vkpipeline.common.times import Window
from vkpipeline.models.chain import Chain
from vkpipeline.models.wind.weather import Wind
from vkpipeline.pipeline.grids import hours_of
from vkpipeline.pipeline.inputs import load_chain, load_raw_weather
from vkpipeline.sources.files.wind_file import HourlyWind
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.estimates import HUB_WIND

_MOST_HOURS = 100 * 8784
_PIECE_HOURS = 8784


def turbine_hourly_wind(warehouse: Warehouse, turbine_id: str, window: Window) -> HourlyWind:
    """Return the hourly wind at a turbine's hub in `window`, before wakes and without gusts.

    Hours stored in `hub_wind` come from there. Other hours are computed from the loaded weather, so no
    backfill is needed. Raises InputError if no hour has wind.
    """
    chain = turbine_chain(warehouse, turbine_id)
    pieces = []
    for piece in pieces_of(window):
        wind = chain.stored_hub_wind(load_raw_weather(warehouse, chain, piece))
        columns = {name: values[0] for name, values in wind._asdict().items()}
        pieces.append(pl.DataFrame({"time": hours_of(piece), **columns}, nan_to_null=True))
    stored = warehouse.query(
        f"SELECT hour AS time, speed_ms, direction_deg FROM hub_wind WHERE turbine_id = ? "
        f"AND {HUB_WIND.rows_in(window)}",
        [turbine_id],
    )
    rows = pl.concat(pieces).update(stored, on="time").sort("time")
    if not rows["speed_ms"].count():
        raise no_wind(turbine_id, window)
    rows = rows.with_columns(pl.col(Wind._fields).cast(pl.Float64).round(2), gust_ms=pl.lit(None, pl.Float64))
    return HourlyWind(rows, float(chain.fleet.hub_height_m[0]), measured=False)


def turbine_chain(warehouse: Warehouse, *turbine_ids: str) -> Chain:
    """Return the wind-to-power model for only `turbine_ids`. Their neighbours' wakes still apply.

    Raises InputError for an unknown id.
    """
    chain = load_chain(warehouse)
    known = chain.fleet.turbine_id
    if unknown := set(turbine_ids) - set(known):
        raise InputError(
            f"This home has no turbine {min(unknown)!r}.{suggestion(min(unknown), known)} Its ids look like "
            f'{known[0]!r}; list them with `vkpipeline sql "FROM turbines"`.'
        )
    return chain.take(known.is_in(turbine_ids).arg_true().to_numpy())


def pieces_of(window: Window) -> list[Window]:
    """Split `window` into pieces of at most a year. Raises InputError if it is over a century long."""
    if len(window) > _MOST_HOURS:
        raise InputError(f"{window} is over a century. Choose a shorter period.")
    return list(window.split(_PIECE_HOURS))


def no_wind(turbine_id: str, window: Window) -> InputError:
    """Build the error for a turbine that has no wind in any hour of `window`."""
    return InputError(
        f"Turbine {turbine_id!r} has no wind from {window}: no weather is loaded for that time, or the "
        "turbine did not operate. `vkpipeline status` shows what is there; `vkpipeline backfill` loads more."
    )
