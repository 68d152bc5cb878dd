"""`vkpipeline.estimate` and `vkpipeline.site_yield`: power and yield from tables, without a home."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from vkpipeline.common.errors import InputError
from vkpipeline.common.user_table import UserTable
from vkpipeline.interface.frames import Table, check_number, is_from, like_arguments, user_table
from vkpipeline.interface.remedies import reading_for_python
from vkpipeline.pipeline.estimate.standalone import estimate_columns, read_inputs
from vkpipeline.settings.method import MethodSettings, changed_method, new_method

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
    method: Mapping[str, Any] | None = None,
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
        method: Keys of `[method]` to change, as in `{"wakes": False}`.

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
    with reading_for_python():
        given = Given(columns, timezone)
        inputs = read_inputs(
            **given.tables(turbines, weather, stations, curves, height_m), method=method_of(preset, method)
        )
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

    It is no bankable assessment. The arguments mean what they do for `estimate`. The weather must cover every
    month of the year. The turbines count as new and running, whatever their dates.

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

    with reading_for_python():
        tables = Given(columns, timezone).tables(turbines, weather, stations, curves, height_m)
        inputs = read_inputs(**tables, method=method_of(preset), with_planned=True)
        return like_arguments(yield_from_files(inputs).turbines, turbines, weather, stations, curves)


def method_of(preset: Preset, changes: Mapping[str, Any] | None = None) -> MethodSettings:
    """Return the method that a caller's arguments `preset` and `method` (here `changes`) stand for."""
    if preset not in ("default", "published"):
        raise InputError(f"preset: there is no {preset!r}. Choose default or published.")
    if not isinstance(changes, Mapping | None):
        raise InputError(f"method is a {type(changes).__name__}. Give a dict, such as {{'wakes': False}}.")
    return changed_method(MethodSettings(**new_method(preset)), changes or {}, "method")


class Given(NamedTuple):
    """Wraps a Python caller's frames and paths, with the arguments `columns` and `timezone` to read them."""

    columns: str | None
    timezone: str | None

    def table(self, name: str, given: object) -> UserTable | None:
        """Wrap the argument `name`. None stays None."""
        return None if given is None else user_table(name, given, self.columns, self.timezone)

    def tables(
        self, turbines: object, weather: object, stations: object, curves: object, height_m: float | None
    ) -> dict[str, Any]:
        """Check and wrap the arguments that `estimate` and its like share, and return them by name."""
        if height_m is not None:
            check_number("height_m", height_m, 0.1, 1000)
        return {
            "turbines": user_table("turbines", turbines, *self),
            "weather": weather
            if is_from("xarray", weather, "Dataset")
            else user_table("weather", weather, *self),
            "stations": self.table("stations", stations),
            "curves": self.table("curves", curves),
            "height_m": height_m,
        }
