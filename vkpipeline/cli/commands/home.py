"""Make a home."""

import shlex
from datetime import datetime
from typing import Annotated, Literal

import typer

from vkpipeline.cli.options import Columns, Timezone, joined
from vkpipeline.common.times import Window
from vkpipeline.settings.home import Home

_LIVE = "Default: smard, if DWD is live."
# Measured by benchmarks/sources/downloads.py.
DOWNLOADS = (
    "The first run downloads about 1.8 MB a station from DWD, and each day about 2 MB. The first training "
    "adds 7 MB a station. Brandenburg with its control zone has about 110 stations: 200 MB at first, "
    "240 MB a day, and 730 MB for the training. The EEG settlement is 170 MB a year."
)


def _source(metavar: str, text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def init(
    region: Annotated[
        str | None, _source("REGION", "A German state, germany, 50hertz or offshore. Default: brandenburg.")
    ] = None,
    start: Annotated[
        str | None,
        _source(
            "TIME",
            "The first hour to compute (UTC), or a date, which starts at midnight in Berlin. Default: a "
            "week ago, or the start of --era5.",
        ),
    ] = None,
    dwd: Annotated[str | None, _source("URL|DIR", "DWD's climate data, or a mirror. Default: live.")] = None,
    mastr: Annotated[str | None, _source("URL|FILE", "A bulk export or portal CSV. Default: live.")] = None,
    turbines: Annotated[str | None, _source("CSV", "Your own turbines; they define the area.")] = None,
    curves: Annotated[str | None, _source("PATH", "Your own power curves: a file, or a folder.")] = None,
    stations: Annotated[str | None, _source("CSV", "Your own stations, in place of DWD's.")] = None,
    observations: Annotated[str | None, _source("CSV", "What your stations measured.")] = None,
    era5: Annotated[
        str | None, _source("PATH|open-meteo", "ERA5 or CERRA files, or ERA5 from Open-Meteo.")
    ] = None,
    weather: Annotated[
        Literal["stations", "reanalysis", "model", "merged"] | None,
        _source(
            "stations|reanalysis|model|merged",
            "What drives the estimates. Default: stations, unless only --era5 is given.",
        ),
    ] = None,
    weather_model: Annotated[
        str | None,
        _source("mosmix|open-meteo|none|FILE", "Forecasts of the weather. Default: mosmix, if DWD is live."),
    ] = None,
    generation: Annotated[str | None, _source("smard|none|FILE", f"Measured generation. {_LIVE}")] = None,
    day_ahead: Annotated[
        str | None, _source("smard|none|FILE", f"A forecast of that generation. {_LIVE}")
    ] = None,
    prices: Annotated[str | None, _source("smard|none|FILE", f"The price of electricity. {_LIVE}")] = None,
    meters: Annotated[
        str | None,
        _source(
            "eeg|none|FILE",
            "Each turbine's metered months or years. Default: eeg, for the registry's turbines if "
            "DWD is live.",
        ),
    ] = None,
    reconcile: Annotated[
        bool | None,
        typer.Option(
            "--reconcile/--no-reconcile",
            help="Correct each hour with the measured generation. Default: on if that is SMARD's.",
            show_default=False,
        ),
    ] = None,
    preset: Annotated[
        Literal["default", "published"], typer.Option(help="Our method, or the published one as a baseline.")
    ] = "default",
    columns: Columns = None,
    timezone: Timezone = None,
) -> None:
    """Write a new home. With no options: Brandenburg, from the live sources.

    Local files are checked now and read in place later. Every choice can be changed in vkpipeline.toml.
    """
    from vkpipeline.common.progress import log
    from vkpipeline.orchestration.creation import create_home, meter_settings, source_settings, with_services
    from vkpipeline.settings.method import new_method

    home = Home.locate()
    sources = source_settings(
        home,
        region,
        dwd=dwd,
        mastr=mastr,
        turbines=turbines,
        curves=curves,
        stations=stations,
        observations=observations,
        era5=era5,
    )
    sources["weather"] = weather or ("reanalysis" if era5 and not (dwd or stations) else "stations")
    hints = {"columns": joined(columns), "timezone": timezone}
    sources |= {name: hint for name, hint in hints.items() if hint}
    values = with_services(home, sources, preset, weather_model, generation, day_ahead, prices)
    values["method"] = new_method(preset)
    values["generation"] |= meter_settings(home, values, meters, reconcile)
    metered = create_home(home, start, values)
    if home.settings.sources.dwd is None and not (home.settings.sources.is_gridded or stations):
        log.info(DOWNLOADS)
    log.info("Wrote %s.\nNext: %s", home.settings_file, _next_step(home, metered))


def _next_step(home: Home, metered: Window | None) -> str:
    """Return a sentence that tells the user which command to run after setting up the data folder `home`.

    `metered` is the period that the user's file of measured generation covers, or None without such a file.
    """
    if metered:
        span = f"--from {_as_option(metered.start)} --to {_as_option(metered.end)}"
        return f"`vkpipeline validate {span}` scores the estimates against your measured generation."
    if meters := home.settings.generation.meter_files:
        return (
            f"`vkpipeline calibrate --meters {shlex.quote(str(home.path(meters)))}` fits each turbine to "
            "its meter."
        )
    if home.settings.sources.is_live:
        return "`vkpipeline run` computes all hours up to now, and `vkpipeline up` goes on every hour."
    start = _as_option(home.settings.start)
    return f"`vkpipeline backfill --from {start} --to DATE`, or `vkpipeline up` to run every hour."


def _as_option(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M}".removesuffix("T00:00")


def demo() -> None:
    """Build a complete home from synthetic data, offline. Running it again brings it up to the present."""
    from vkpipeline.orchestration.demo import run_demo

    run_demo(Home.locate())
