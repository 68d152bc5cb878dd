"""Create a new home from the options of `vkpipeline init`, after validating them and the files they name."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.states import smallest_smard_area
from vkpipeline.common.times import HOUR, YEARS, Window, first_hour, floor_hour, parse_hour, utc_now
from vkpipeline.common.urls import is_url
from vkpipeline.common.user_table import UserTable
from vkpipeline.orchestration.instance import write_instance_config
from vkpipeline.settings.document import Settings, validate_settings
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import EEG, MOSMIX, OPEN_METEO, SMARD
from vkpipeline.settings.template import render_settings

if TYPE_CHECKING:
    import polars as pl

# A new home's setting `history_days`: how long Dagster's runs are kept.
HISTORY_DAYS = 30
# From this many turbines on, and for the regions that have them, `init` suggests the setting
# `keep_wind_days`.
LARGE_FLEET, LARGE_REGIONS = 6000, ("germany", "50hertz", "niedersachsen")
# The source options that accept a URL in place of a path.
URL_SOURCES = ("dwd", "mastr")


def source_settings(home: Home, region: str | None, **options: str | None) -> dict[str, str]:
    """Convert `region` and the source options of `vkpipeline init` into settings for [sources].

    Options that are None are left out. Paths must exist, and are made absolute or relative to the home,
    because later commands may run from another folder.
    """
    sources = {} if region is None else {"region": region}
    for name, given in options.items():
        if given is None:
            continue
        is_service = (name in URL_SOURCES and is_url(given)) or (name == "era5" and given == OPEN_METEO)
        sources[name] = given if is_service else _path_setting(home, name, given)
    return sources


def _path_setting(home: Home, option: str, given: str, choices: str = "") -> str:
    """Return the path `given` in the form that the settings store. Raises if it does not exist.

    The error names the command-line `option`, and adds the text `choices` to its advice.
    """
    if given and Path(given).expanduser().exists():
        return home.setting_for(Path(given).expanduser().resolve())
    raise InputError(f"--{option}: there is no file or folder {given!r}. Check the path{choices}.")


def with_services(
    home: Home,
    sources: dict[str, Any],
    preset: str,
    weather_model: str | None,
    generation: str | None,
    day_ahead: str | None,
    prices: str | None,
) -> dict[str, Any]:
    """Return the settings' sections [sources] and [generation] for a new installation, by section name.

    `sources` holds the [sources] settings so far. `weather_model`, `generation` (measured), `day_ahead` (its
    forecast) and `prices` each choose an optional source: a service's name, a path, "none", or None for the
    default. `preset` names the estimate's parameter set; with "default", SMARD's generation also calibrates
    it.

    The default services are MOSMIX and SMARD, and apply only if station data comes from DWD's live server.
    SMARD's generation is not a default for the user's own turbines, and its day-ahead forecast is a default
    only together with its generation.
    """
    is_live = sources["weather"] in ("stations", "merged") and not ("dwd" in sources or "stations" in sources)

    def chosen(option: str, given: str | None, services: tuple[str, ...], by_default: bool) -> str | None:
        if given is None:
            return services[0] if is_live and by_default else None
        if given.lower() in (*services, "none"):
            return None if given.lower() == "none" else given.lower()
        return _path_setting(home, option, given, f", or give {', '.join(services)} or none")

    measured = chosen("generation", generation, (SMARD,), "turbines" not in sources)
    section: dict[str, Any] = {
        "day_ahead": chosen("day-ahead", day_ahead, (SMARD,), measured == SMARD),
        "prices": chosen("prices", prices, (SMARD,), True),
        "file": None if measured == SMARD else measured,
        "zone_fleet": SMARD in (measured, day_ahead) or None,
    }
    if measured == SMARD:
        region = validate_settings(
            {"start": utc_now().date(), "sources": {"region": sources.get("region", "brandenburg")}}, "init"
        ).sources.region
        section["smard_region"] = (
            "DE" if "turbines" in sources and "region" not in sources else smallest_smard_area(region)
        )
        section["self_calibrate"] = preset == "default"
    model = chosen("weather-model", weather_model, (MOSMIX, OPEN_METEO), True)
    section = {name: value for name, value in section.items() if value is not None}
    return {"sources": sources | ({"weather_model": model} if model else {}), "generation": section}


def meter_settings(
    home: Home, values: dict[str, Any], meters: str | None, reconcile: bool | None
) -> dict[str, Any]:
    """Return the [generation] settings `meters` and `reconcile` for a new installation, omitting those off.

    `meters` is the source of turbines' meter readings: a path, a URL, "eeg" (the German grid operators'
    published yearly settlement) or "none". `reconcile` says whether to correct estimates with measured
    generation. For None, each is chosen from `values`, the other settings by section. `meters` is then "eeg"
    if both turbines and station data come from the public German sources. `reconcile` is on if generation
    comes from the market data platform SMARD and the user lists no own turbines. Both defaults need the
    parameter preset "default".
    """
    sources, section = values["sources"], values["generation"]
    is_ours, is_smard = values["method"]["preset"] == "default", "smard_region" in section
    is_live = sources["weather"] in ("stations", "merged") and not {"dwd", "stations", "turbines"} & set(
        sources
    )
    if meters is None:
        meters = EEG if is_live and is_ours else "none"
    if meters.lower() in (EEG, "none"):
        meters = meters.lower()
    elif not is_url(meters):
        meters = _path_setting(home, "meters", meters, ", or give eeg or none")
    if reconcile is None:
        reconcile = is_smard and is_ours and "turbines" not in sources
    return ({} if meters == "none" else {"meters": meters}) | ({"reconcile": True} if reconcile else {})


def create_home(home: Home, start: str | None, values: dict[str, Any]) -> Window | None:
    """Create a new installation's folder, `home`, after validating the settings `values` and their files.

    `start` is the first hour to compute, as the user typed it. By default it is a week ago, or the first hour
    of the user's gridded weather files. Returns the hours that the file of measured generation covers, or
    None without that file.
    """
    if home.settings_file.exists():
        raise InputError(
            f"{home.root} is a home already. Edit its vkpipeline.toml, or choose another folder with --home."
        )
    if home.root.is_file():
        raise InputError(f"{home.root} is a file. Give --home a folder.")
    text = start or f"{utc_now() - timedelta(days=7):%Y-%m-%d}"
    if (first := parse_hour(text, "--start")) > utc_now():
        raise InputError(f"--start: {start} lies in the future. Give the first hour that you want computed.")
    settings = validate_settings({"start": first, "history_days": HISTORY_DAYS, **values}, "init")
    if re.fullmatch(r"\d{4}-?\d\d-?\d\d", text.strip()) and first.year in YEARS:
        # A date stands for its whole day, both in UTC and in the calendar of the home's months.
        first = min(first, first_hour(first.date(), settings.timezone))
        settings = settings.model_copy(update={"start": first})
    turbines, metered = _check_files(home, settings)
    covered = _check_reanalysis(home, settings, turbines)
    if covered and settings.sources.weather == "reanalysis":
        if start is None:
            settings = settings.model_copy(update={"start": covered.start})
        elif first >= covered.end:
            raise InputError(f"--start: {start} is after the --era5 data, {covered}. Give an earlier time.")
    modelled = _check_model_files(home, settings)
    if modelled and start is None and settings.sources.weather == "model":
        settings = settings.model_copy(update={"start": min(modelled, first)})
    if OPEN_METEO in (settings.sources.era5, settings.sources.weather_model):
        from vkpipeline.sources.open_meteo import TERMS

        log.info(TERMS)
    if settings.sources.weather == "merged" and not (
        settings.sources.has_reanalysis or settings.sources.weather_model
    ):
        log.warning("With no --era5 and no --weather-model, merged weather is that of the stations alone.")
    if settings.sources.weather_model and not settings.sources.has_forecasts:
        log.warning("A home that runs on reanalysis issues no forecasts. For those, give --weather model.")
    write_instance_config(home)
    home.models.mkdir(exist_ok=True)
    write_text(home.settings_file, render_settings(settings))
    return metered


def _check_files(home: Home, settings: Settings) -> "tuple[pl.DataFrame | None, Window | None]":
    """Read the user's turbine, station, power curve and market files, and raise if one is invalid.

    Returns the user's own turbines and the hours of their measured generation, each None if not given.
    """
    from vkpipeline.models.power.imputation import complete_fleet
    from vkpipeline.sources.files import own_files
    from vkpipeline.sources.files.curves import load_library
    from vkpipeline.sources.files.generation import read_generation
    from vkpipeline.sources.files.market import read_day_ahead, read_prices
    from vkpipeline.sources.files.sites import note_imputed
    from vkpipeline.sources.files.tabular import user_tables
    from vkpipeline.sources.meters.own_file import check_meters

    sources = settings.sources
    named = (sources.turbines, sources.stations, sources.observations, sources.curves)
    section = settings.generation
    market = (section.file, section.day_ahead, section.prices, section.meter_files)
    model = (
        None if sources.weather_model in (MOSMIX, OPEN_METEO) or settings.synthetic else sources.weather_model
    )
    paths = [
        home.path(name).resolve() if name and name != SMARD else None for name in (*named, *market, model)
    ]
    turbines, stations, observations, curves, generation, day_ahead, prices, meters, _ = user_tables(
        paths, sources.columns, sources.timezone
    )
    measured = read_generation(generation, measured=False) if generation else None
    hours = None if measured is None else measured["hour"].sort()
    if day_ahead:
        read_day_ahead(day_ahead)
    if prices:
        read_prices(prices)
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
        if settings.generation.reconcile and measured is not None:
            from vkpipeline.pipeline.estimate.reconcile import area_problem

            if problem := area_problem(settings, measured, float(fleet["rated_kw"].sum())):
                raise InputError(problem)
    if len(fleet) >= LARGE_FLEET if fleet is not None else sources.region in LARGE_REGIONS:
        log.info(
            "The estimates of a fleet this large take about 110 MB a year for 1,000 turbines, in each of "
            "the warehouse's three copies. To save over half, set keep_wind_days = 7 in vkpipeline.toml: "
            "only the tables turbine_wind and hub_wind then forget their older hours."
        )
    if meters:
        check_meters(meters)
    return own, None if hours is None or hours.is_empty() else Window(hours[0], hours[-1] + HOUR)


def _check_model_files(home: Home, settings: Settings) -> datetime | None:
    """Validate the user's first weather-model file, and return its first hour; None if there are no files."""
    from vkpipeline.sources.weather_model.files import model_files, read_model_file

    model = settings.sources.weather_model
    if model is None or model in (MOSMIX, OPEN_METEO) or settings.synthetic:
        return None
    sources = settings.sources
    first = UserTable(model_files(home.path(model))[0], columns=sources.columns, timezone=sources.timezone)
    return floor_hour(read_model_file(first, None, None)["time"].sort()[0])


def _local_registry(home: Home, settings: Settings) -> "pl.DataFrame | None":
    """Validate and return the turbines in a local CSV or Excel export of MaStR, the German plant registry.

    Returns None if the settings name no such file. The large bulk export is left to the first run, which
    shows its progress.
    """
    from vkpipeline.sources.mastr import read_registry
    from vkpipeline.sources.mastr.units import check_losses

    export = settings.sources.mastr
    if not export or is_url(export) or not export.lower().endswith((".csv", ".csv.gz", ".xlsx")):
        return None
    registry = read_registry(home.source(export), settings.sources.region, home.cache / "mastr")
    check_losses(registry, export, refuse=True)
    return registry.turbines


def _check_reanalysis(home: Home, settings: Settings, turbines: "pl.DataFrame | None") -> Window | None:
    """Validate the reanalysis source, and return the hours that the user's files cover; None without files.

    Raises if the files do not fit the `turbines`, or if the home needs a CDS key and there is none.
    """
    from vkpipeline.sources.reanalysis.credentials import NO_KEY, find_credentials

    sources = settings.sources
    if sources.era5 == OPEN_METEO:
        return None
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
