"""Write a new home, after checking what it is to be made from."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, parse_hour, utc_now
from vkpipeline.common.urls import is_url
from vkpipeline.orchestration.instance import write_instance_config
from vkpipeline.settings.document import Settings, validate_settings
from vkpipeline.settings.home import Home
from vkpipeline.settings.template import render_settings

if TYPE_CHECKING:
    import polars as pl

URL_SOURCES = ("dwd", "mastr")


def source_settings(region: str | None, **options: str | None) -> dict[str, str]:
    """The given options as settings. Paths become absolute, since later commands run from elsewhere."""
    sources = {} if region is None else {"region": region}
    for name, given in options.items():
        if given is None:
            continue
        if name in URL_SOURCES and is_url(given):
            sources[name] = given
        elif given and Path(given).expanduser().exists():
            sources[name] = str(Path(given).expanduser().resolve())
        else:
            raise InputError(f"--{name}: there is no file or folder {given!r}. Check the path.")
    return sources


def create_home(home: Home, start: str | None, values: dict[str, Any]) -> None:
    if home.settings_file.exists():
        raise InputError(
            f"{home.root} is a home already. Edit its vkpipeline.toml, or choose another folder with --home."
        )
    if home.root.is_file():
        raise InputError(f"{home.root} is a file. Give --home a folder.")
    first = parse_hour(start or f"{utc_now() - timedelta(days=7):%Y-%m-%d}", "--start")
    if first > utc_now():
        raise InputError(f"--start: {start} lies in the future. Give the first hour that you want computed.")
    settings = validate_settings({"start": first, **values}, "init")
    covered = _check_reanalysis(home, settings, _check_files(home, settings))
    if covered and settings.sources.weather == "reanalysis":
        if start is None:
            settings = settings.model_copy(update={"start": covered.start})
        elif first >= covered.end:
            raise InputError(f"--start: {start} is after the --era5 data, {covered}. Give an earlier time.")
    write_instance_config(home)
    write_text(home.settings_file, render_settings(settings))


def _check_files(home: Home, settings: Settings) -> "pl.DataFrame | None":
    """Read all of the user's files. Gives their own turbines, if they have some."""
    from vkpipeline.models.power.imputation import complete_fleet
    from vkpipeline.sources.files import own_files
    from vkpipeline.sources.files.curves import load_library
    from vkpipeline.sources.files.sites import note_imputed
    from vkpipeline.sources.files.tabular import user_tables

    sources = settings.sources
    named = (sources.turbines, sources.stations, sources.observations, sources.curves)
    turbines, stations, observations, curves = user_tables(
        [setting and home.path(setting) for setting in named], sources.columns, sources.timezone
    )
    own = own_files.read_turbines(turbines) if turbines else None
    if stations:
        sites = own_files.read_stations(stations)
        own_files.read_observations(observations)
        own_files.check_sensor_heights(sites, observations)
    if curves:
        load_library(curves)
    if sources.dwd and not is_url(sources.dwd) and home.path(sources.dwd).is_file():
        raise InputError(
            f"--dwd: {sources.dwd} is a file. Give the folder that holds hourly/ or 10_minutes/."
        )
    if (fleet := own if turbines else _local_registry(home, settings)) is not None:
        note_imputed(complete_fleet(fleet))
    return own


def _local_registry(home: Home, settings: Settings) -> "pl.DataFrame | None":
    """The turbines of an exported table. A bulk export is left to the first run, which shows its progress."""
    from vkpipeline.sources.mastr import read_registry
    from vkpipeline.sources.mastr.units import check_losses

    export = settings.sources.mastr
    if not export or is_url(export) or not export.lower().endswith((".csv", ".csv.gz", ".xlsx")):
        return None
    registry = read_registry(home.source(export), settings.sources.region, home.cache / "mastr")
    check_losses(registry, export, refuse=True)
    return registry.turbines


def _check_reanalysis(home: Home, settings: Settings, turbines: "pl.DataFrame | None") -> Window | None:
    """The hours that the user's files cover, if there are any."""
    from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials

    sources = settings.sources
    if not sources.era5:
        if sources.weather == "reanalysis" and find_credentials() is None:
            raise InputError(f"--weather reanalysis: {NO_KEY}")
        return None
    from vkpipeline.sources.reanalysis.delivery import open_delivery, span_of
    from vkpipeline.sources.reanalysis.formats import files_in
    from vkpipeline.sources.reanalysis.nodes import nodes_for_turbines

    path = home.path(sources.era5)
    with open_delivery(files_in(path), str(path)) as delivery:
        if turbines is not None:
            nodes_for_turbines(delivery.grids, str(path), turbines)
        return span_of(delivery.wind)
