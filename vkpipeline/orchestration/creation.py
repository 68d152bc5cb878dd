"""Write a new home, after checking what it is to be made from."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.times import Window, parse_hour, utc_now
from vkpipeline.common.urls import is_url
from vkpipeline.orchestration.instance import write_instance_config
from vkpipeline.settings.document import Settings, validate_settings
from vkpipeline.settings.home import Home
from vkpipeline.settings.template import render_settings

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
    _check_files(home, settings)
    covered = _check_reanalysis(home, settings)
    if covered and settings.sources.weather == "reanalysis":
        if start is None:
            settings = settings.model_copy(update={"start": covered.start})
        elif first >= covered.end:
            raise InputError(f"--start: {start} is after the --era5 data, {covered}. Give an earlier time.")
    write_instance_config(home)
    write_text(home.settings_file, render_settings(settings))


def _check_files(home: Home, settings: Settings) -> None:
    from vkpipeline.sources.files import own_files
    from vkpipeline.sources.files.curves import load_library
    from vkpipeline.sources.mastr import read_registry

    sources = settings.sources
    readers = [
        (sources.turbines, own_files.read_turbines),
        (sources.stations, own_files.read_stations),
        (sources.observations, own_files.read_observations),
        (sources.curves, load_library),
    ]
    for setting, read in readers:
        if setting:
            read(home.path(setting))
    if sources.dwd and not is_url(sources.dwd) and home.path(sources.dwd).is_file():
        raise InputError(
            f"--dwd: {sources.dwd} is a file. Give the folder that holds hourly/ or 10_minutes/."
        )
    # A bulk export is left to the first run, which shows its progress.
    if sources.mastr and not is_url(sources.mastr) and sources.mastr.lower().endswith((".csv", ".xlsx")):
        read_registry(home.source(sources.mastr), sources.region, home.cache / "mastr")


def _check_reanalysis(home: Home, settings: Settings) -> Window | None:
    """The hours that the user's files cover, if there are any."""
    from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials

    sources = settings.sources
    if not sources.era5:
        if sources.weather == "reanalysis" and find_credentials() is None:
            raise InputError(f"--weather reanalysis: {NO_KEY}")
        return None
    from vkpipeline.sources.files.own_files import read_turbines
    from vkpipeline.sources.reanalysis.delivery import open_delivery, span_of
    from vkpipeline.sources.reanalysis.formats import files_in
    from vkpipeline.sources.reanalysis.nodes import nodes_for_turbines

    path = home.path(sources.era5)
    with open_delivery(files_in(path), str(path)) as delivery:
        if sources.turbines:
            nodes_for_turbines(delivery.grids, str(path), read_turbines(home.path(sources.turbines)))
        return span_of(delivery.wind)
