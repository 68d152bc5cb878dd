"""`vkpipeline.estimate` and `vkpipeline.site_yield`: power and yield from tables, without a home."""

from typing import TYPE_CHECKING, Any, Literal, cast

from vkpipeline.common.errors import InputError
from vkpipeline.common.notes import showing_notes
from vkpipeline.interface.frames import Table, check_number, is_from, like_arguments, user_table
from vkpipeline.pipeline.estimate.standalone import Inputs, estimate_columns, read_inputs
from vkpipeline.settings.method import MethodSettings, new_method

if TYPE_CHECKING:
    import xarray as xr

Preset = Literal["default", "published"]


def estimate(
    turbines: Table,
    weather: "Table | xr.Dataset",
    *,
    stations: "Table | None" = None,
    height_m: float | None = None,
    preset: Preset = "default",
    curves: "Table | None" = None,
    columns: str | None = None,
    timezone: str | None = None,
) -> Any:
    """Each turbine's wind and power by the hour, as a home would store them. It needs no home.

    Args:
        turbines: `turbine_id, latitude, longitude, rated_kw`, and if known `hub_height_m`,
            `rotor_diameter_m`, `manufacturer` and `model`. Like each table, a frame or a path.
        weather: Observations (`time, station_id, speed_ms`), one series for all turbines
            (`time, speed_ms`), windpowerlib's weather frame, or ERA5 or CERRA, also as an xarray dataset.
        stations: With observations: `station_id, latitude, longitude`, and if known `sensor_height_m`.
        height_m: The height of a series, or of sensors, that state none. Default: 10.
        preset: The method. `published` is Matthaei's.
        curves: Your own power curves: `model, speed_ms, power_kw`.
        columns: Titles that are not recognised, as in `"speed_ms=WS80,time=Zeit"`.
        timezone: The zone of times that state none. Default: UTC.

    Returns:
        `hour` (its start, UTC), `turbine_id`, `speed_ms` (at the hub, before wakes) and `power_kw`, by
        turbine and then by hour. An hour without wind has no row. The frame is pandas if an argument
        is, and else Polars.

    Raises:
        InputError: An argument is wrong. The message says how to mend it.

    Example:
        >>> import polars as pl, vkpipeline as vk
        >>> turbines = pl.DataFrame({"turbine_id": ["A"], "latitude": 52.5, "longitude": 13.4,
        ...                          "rated_kw": 2300, "hub_height_m": 100, "rotor_diameter_m": 82})
        >>> wind = pl.DataFrame({"time": ["2024-03-01T00:00Z", "2024-03-01T01:00Z"], "speed_ms": [6, 9]})
        >>> rows = vk.estimate(turbines, wind, height_m=100)
        >>> [(round(speed, 1), round(power, -2)) for *_, speed, power in rows.rows()]
        [(6.0, 300.0), (9.0, 1100.0)]
    """
    with showing_notes():
        inputs = given_inputs(turbines, weather, stations, height_m, preset, curves, columns, timezone)
        return like_arguments(estimate_columns(inputs), turbines, weather, stations, curves)


def site_yield(
    turbines: Table,
    weather: "Table | xr.Dataset",
    *,
    stations: "Table | None" = None,
    height_m: float | None = None,
    preset: Preset = "default",
    curves: "Table | None" = None,
    columns: str | None = None,
    timezone: str | None = None,
) -> Any:
    """Each turbine's long-term energy in a year, as `vkpipeline yield` gives it.

    It is no bankable assessment. The arguments are those of `estimate`. The weather must cover every month
    of the year. The turbines count as new and running, whatever their dates.

    Returns:
        `turbine_id`, `p50_mwh`, `p90_mwh`, `full_load_hours`, `mean_speed_ms`, `gross_mwh`, each loss in MWh,
        and the `years` of weather behind them. The frame is pandas if an argument is, and else Polars.

    Raises:
        InputError: An argument is wrong. The message says how to mend it.

    Example:
        >>> import numpy as np, polars as pl, vkpipeline as vk
        >>> turbines = pl.DataFrame({"turbine_id": ["A"], "latitude": 52.5, "longitude": 13.4,
        ...                          "rated_kw": 2300, "hub_height_m": 100, "rotor_diameter_m": 82})
        >>> time = np.arange("2023", "2024", dtype="datetime64[h]").astype("datetime64[us]")
        >>> wind = pl.DataFrame({"time": time, "speed_ms": 7 + 4 * np.sin(np.arange(8760) / 10)})
        >>> round(vk.site_yield(turbines, wind, height_m=100)["p50_mwh"].item(), -3)
        6000.0
    """
    from vkpipeline.studies.climate.site_yield import yield_from_files

    with showing_notes():
        inputs = given_inputs(
            turbines, weather, stations, height_m, preset, curves, columns, timezone, with_planned=True
        )
        return like_arguments(yield_from_files(inputs).turbines, turbines, weather, stations, curves)


def given_inputs(
    turbines: Table,
    weather: "Table | xr.Dataset",
    stations: "Table | None" = None,
    height_m: float | None = None,
    preset: Preset = "default",
    curves: "Table | None" = None,
    columns: str | None = None,
    timezone: str | None = None,
    with_planned: bool = False,
) -> Inputs:
    """Validate and read a Python caller's tables, and return the fleet, its weather and wind-to-power model.

    Each table is a frame or a path. `stations` locates the observations in `weather`, and `curves` holds the
    user's own power curves. `height_m` and `timezone` apply where the data states none. `preset` is the
    method, "default" or "published". `columns` maps expected column names to the tables' titles, as in
    "speed_ms=WS80". Turbines that are only planned are left out unless `with_planned`.
    """
    if preset not in ("default", "published"):
        raise InputError(f"preset: there is no {preset!r}. Choose default or published.")
    if height_m is not None:
        check_number("height_m", height_m, 0.1, 1000)

    def table(name: str, given: object) -> Any:
        return user_table(name, given, columns, timezone)

    return read_inputs(
        table("turbines", turbines),
        cast("xr.Dataset", weather) if is_from("xarray", weather, "Dataset") else table("weather", weather),
        stations=None if stations is None else table("stations", stations),
        curves=None if curves is None else table("curves", curves),
        height_m=height_m,
        method=MethodSettings(**new_method(preset)),
        with_planned=with_planned,
    )
