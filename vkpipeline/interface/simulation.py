"""`vkpipeline.simulate`: one fixed fleet on the weather of any years, from tables and without a home."""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.levels import LEVELS, Step
from vkpipeline.common.times import DEFAULT_ZONE, parse_day, utc_now, zone_name
from vkpipeline.interface.frames import Table, check_number, like_arguments
from vkpipeline.interface.power import Given, Preset, method_of
from vkpipeline.interface.remedies import reading_for_python
from vkpipeline.sources.files.areas import is_geojson
from vkpipeline.studies.export.table import local_window
from vkpipeline.studies.fleets import PLANNED
from vkpipeline.studies.simulation.output import simulated_rows
from vkpipeline.studies.simulation.setup import Request, from_tables

if TYPE_CHECKING:
    import xarray as xr


def simulate(
    turbines: Table,
    weather: "Table | xr.Dataset",
    *,
    by: str | os.PathLike[str] = "region",
    per: Step = "hour",
    start: str | date | None = None,
    end: str | date | None = None,
    group: "Table | Sequence[str] | None" = None,
    fleet_of: str | date | None = None,
    add: "Table | None" = None,
    retire_after: float | None = None,
    method: Mapping[str, Any] | None = None,
    keep_breaks: bool = False,
    calendar: str = DEFAULT_ZONE,
    stations: "Table | None" = None,
    height_m: float | None = None,
    preset: Preset = "default",
    curves: "Table | None" = None,
    columns: str | None = None,
    timezone: str | None = None,
) -> Any:
    """One fixed fleet's energy by group and period, as the command `simulate` writes it. It needs no home.

    The turbines run in every hour, whatever their dates. A reanalysis in files is read piece by piece, so
    decades need little memory. The arguments that are not listed mean what they do for `estimate`.

    Args:
        by: region, state, district, municipality, grid_operator, grid_connection, farm or turbine. Or the
            path of a GeoJSON file, each of whose features is a group.
        per: hour, day, month, year or total.
        start: The first local day. Default, with `end`: all hours of the weather.
        end: The local day after the last.
        group: Only these turbines: a group's name, a list of ids, a table with `turbine_id`, or GeoJSON.
        fleet_of: The turbines that operate on this day, at their age then. Default: today.
        add: A table of further turbines, or "planned" for those whose status in `turbines` is planned.
        retire_after: Leave out the turbines that are this many years old on the fleet's day.
        keep_breaks: Take the stations' records as they are, with any breaks.
        calendar: The time zone of days, months and years.

    Returns:
        A row for each period and group: `period`, `key`, `name`, `energy_mwh`, `capacity_mw`,
        `capacity_factor`, `full_load_hours`, `hours`, `hours_missing`, `start_utc` and `end_utc`. The frame
        is pandas if an argument is, and else Polars.

    Raises:
        InputError: An argument is wrong. The message says how to mend it.

    Example:
        >>> import polars as pl, vkpipeline as vk
        >>> turbines = pl.DataFrame({"turbine_id": ["A", "B"], "latitude": [52.5, 52.6], "longitude": 13.4,
        ...                          "rated_kw": 2300, "hub_height_m": 100, "rotor_diameter_m": 82})
        >>> wind = pl.DataFrame({"time": ["2024-03-01T00:00Z", "2024-03-01T01:00Z"], "speed_ms": [6, 9]})
        >>> vk.simulate(turbines, wind, height_m=100)["capacity_factor"].round(1).to_list()
        [0.1, 0.5]
    """
    if not (by in LEVELS or (isinstance(by, str | os.PathLike) and is_geojson(Path(by)))) or by == "group":
        raise InputError(
            f"by: {by!r} is no level and no GeoJSON file. Choose one of {', '.join(LEVELS[1:])}."
        )
    if per not in get_args(Step):
        raise InputError(f"per: there is no {per!r}. Choose one of {', '.join(get_args(Step))}.")
    if (start is None) != (end is None):
        raise InputError("start and end go together. Give both or neither.")
    if retire_after is not None:
        check_number("retire_after", retire_after, 0, 200)
    zone, given = zone_name(calendar, "calendar"), Given(columns, timezone)
    with reading_for_python():
        tables = given.tables(turbines, weather, stations, curves, height_m)
        if isinstance(group, list | tuple | set):
            group = pl.DataFrame({"turbine_id": list(map(str, group))}, {"turbine_id": pl.String})
        level: Any = by if by in LEVELS else Path(by).expanduser()
        request = Request(
            local_window(_day_text(start), _day_text(end), zone, ("start", "end")) if start else None,
            zone,
            level,
            per,
            group if isinstance(group, str) else given.table("group", group),
            parse_day(_day_text(fleet_of), "fleet_of") if fleet_of else utc_now().date(),
            PLANNED if isinstance(add, str) and add == PLANNED else given.table("add", add),
            retire_after,
            keep_breaks=keep_breaks,
            turbines=tables.pop("turbines"),
            curves=tables.pop("curves"),
        )
        rows = simulated_rows(from_tables(request, method=method_of(preset, method), **tables))
        return like_arguments(rows, turbines, weather, stations, curves)


def _day_text(day: object) -> str:
    return f"{day:%Y-%m-%d}" if isinstance(day, date) else str(day)
