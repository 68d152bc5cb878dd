"""`vkpipeline doctor`: fetch a sample from each of a home's sources, and parse it with the real readers."""

import os
import platform
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.states import OFFSHORE
from vkpipeline.common.times import utc_now
from vkpipeline.common.urls import is_url
from vkpipeline.orchestration.notify import Recipient, recipients
from vkpipeline.pipeline.ingest.generation import read_for_home
from vkpipeline.pipeline.meters.loading import named_meters
from vkpipeline.settings.home import Home
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO, SMARD
from vkpipeline.sources import dwd, mastr, samples
from vkpipeline.sources.files import market, own_files
from vkpipeline.sources.files.curves import load_library
from vkpipeline.sources.hourly import Measured
from vkpipeline.sources.http import Exchange, recorded
from vkpipeline.sources.meters.own_file import check_meters
from vkpipeline.sources.open_meteo import KEY_VARIABLE, OpenMeteo
from vkpipeline.sources.reanalysis.credentials import find_credentials
from vkpipeline.sources.smard import api as smard
from vkpipeline.sources.weather_model.files import model_files, read_model_file

PACKAGES = ("vkpipeline", "dagster", "duckdb", "polars", "numpy", "httpx")
# The number of characters of a failed HTTP response that are quoted.
BODY_SHOWN = 300

# Tests one source. Returns a line on what it found, or raises.
Probe = Callable[[], str]


@dataclass(frozen=True)
class Verdict:
    """The result of testing one source or notification URL, with the `lines` of text to print for it."""

    name: str
    passed: bool
    lines: list[str]


def surroundings(home: Home) -> Iterator[tuple[str, str]]:
    """Yield (label, text) pairs for a bug report: the time, package versions, system, home and proxy."""
    sources = home.settings.sources
    yield "Time", f"{utc_now():%Y-%m-%d %H:%M} UTC"
    yield "Versions", ", ".join(f"{name} {version(name)}" for name in PACKAGES)
    yield "System", f"Python {platform.python_version()} on {platform.platform()}, {os.cpu_count()} cores"
    fleet = "own turbines" if sources.turbines else sources.region
    free_gb = shutil.disk_usage(home.root).free / 1e9
    yield "Home", f"{home.root}: {fleet}, weather from {sources.weather}, {free_gb:,.1f} GB free"
    if proxies := sorted(name for name in os.environ if name.lower() in ("http_proxy", "https_proxy")):
        yield "Proxy", f"set by {', '.join(proxies)}"


def examine(home: Home, *, notify: bool = False) -> Iterator[Verdict]:
    """Test each of the home's sources and notification URLs, and yield each verdict as soon as it is known.

    With `notify`, each URL is sent a test message. The home and its cache are left as they are.
    """
    for name, probe in (*_fleet_probes(home), *_weather_probes(home), *_market_probes(home)):
        yield _verdict(name, probe)
    everyone = recipients(home.settings.monitor)
    for recipient in everyone:
        yield _verdict("Notification", partial(_test_recipient, home, recipient, send=notify))
    if notify and not everyone:
        yield Verdict("Notification", False, ["There is nobody to notify. Set `notify` under [monitor]."])


def _verdict(name: str, probe: Probe) -> Verdict:
    """Run `probe`, the test of the source or recipient `name`, and return whether it passed, with a report.

    It fails if it raises. The report has its message or error, its duration and the HTTP requests it made.
    """
    started, passed = time.monotonic(), False
    with recorded() as exchanges:
        try:
            text, passed = probe(), True
        except (VkpipelineError, OSError) as error:
            text = str(error)
        except Exception as error:
            text = f"Our reader failed unexpectedly. Please report this: {error!r}"
    lines = [f"{text} ({time.monotonic() - started:.1f} s)", *dict.fromkeys(map(str, exchanges))]
    lines = [_without_keys(line) for line in lines]
    if exchanges and not passed:
        lines += _last_answer(exchanges[-1])
    return Verdict(name, passed, lines)


def _last_answer(exchange: Exchange) -> list[str]:
    """Return a line that quotes the start of the HTTP response's body, or [] if the body is empty."""
    start = _without_keys(exchange.body_start.decode("utf-8", "replace"))[:BODY_SHOWN]
    return [f"The answer begins: {start!a}"] if start else []


def _without_keys(text: str) -> str:
    """Return `text` with the Open-Meteo and CDS API keys masked. A server may quote the key it got."""
    try:
        credentials = find_credentials()
    except VkpipelineError:
        credentials = None
    for key in filter(None, [os.environ.get(KEY_VARIABLE), credentials.key if credentials else None]):
        text = text.replace(key, "<key>")
    return text


def _test_recipient(home: Home, recipient: Recipient, *, send: bool) -> str:
    """Validate a notification URL, and with `send` send it a test message. Returns a line on the result."""
    if not send:
        recipient.service()
        return f"{recipient} is well-formed; --notify sends it a message"
    recipient.send("vkpipeline: a test", f"Notifications from {home.root} reach you.", is_bad=False)
    return f"{recipient} took a message"


def _file_probe(home: Home, setting: str, read: Callable) -> Probe:
    """Return a function that tests the user's file at the path `setting`, by parsing it with `read`.

    That function returns a line with the number of rows, or raises if the file cannot be parsed.
    """

    def probe() -> str:
        found = read(home.table(setting))
        return f"{len(found.rows if isinstance(found, Measured) else found):,} rows in {home.path(setting)}"

    return probe


def _fleet_probes(home: Home) -> Iterator[tuple[str, Probe]]:
    """Yield (label, test function) for the configured sources of turbines and power curves.

    Each function reads its source or a sample of it, and returns a line on what it found, or raises.
    """
    sources = home.settings.sources
    if sources.turbines:
        yield "Turbines", _file_probe(home, sources.turbines, own_files.read_turbines)
    elif is_url(export := home.source(sources.mastr or mastr.DEFAULT_URL)):
        yield "MaStR", partial(samples.mastr_sample, export)
    else:
        read = partial(mastr.read_registry, export, sources.region, home.cache / "mastr")
        yield "MaStR", lambda: f"{len(read().turbines):,} turbines in {export}"
    if sources.curves:
        yield "Curves", partial(_curves, home, sources.curves)


def _curves(home: Home, setting: str) -> str:
    load_library(home.table(setting))
    return f"{home.path(setting)} can be read"


def _weather_probes(home: Home) -> Iterator[tuple[str, Probe]]:
    """Yield (label, test function) for the configured sources of station, reanalysis and weather-model data.

    Each function reads its source or a sample of it, and returns a line on what it found, or raises.
    """
    sources = home.settings.sources
    open_meteo = OpenMeteo(sources.open_meteo_url)
    if not sources.is_gridded and sources.stations and sources.observations:
        yield "Stations", _file_probe(home, sources.stations, own_files.read_stations)
        yield "Observations", _file_probe(home, sources.observations, own_files.read_observations)
    elif not sources.is_gridded:
        yield "DWD", partial(samples.dwd_sample, home.source(sources.dwd or dwd.DEFAULT_URL))
    if sources.era5 == OPEN_METEO:
        yield "Open-Meteo ERA5", partial(samples.era5_sample, open_meteo)
    elif sources.era5:
        yield "Reanalysis", partial(_reanalysis_files, home.path(sources.era5))
    elif sources.has_reanalysis:
        yield "CDS", samples.cds_sample
    if sources.weather_model == MOSMIX:
        yield "MOSMIX", partial(samples.mosmix_sample, sources.mosmix_url, sources.mosmix_catalogue_url)
    elif sources.weather_model == OPEN_METEO:
        yield "Open-Meteo forecast", partial(samples.forecast_sample, open_meteo)
        yield "Open-Meteo archive", partial(samples.archive_sample, open_meteo)
    elif sources.weather_model:
        yield "Weather model", partial(_model_files, home, sources.weather_model)


def _reanalysis_files(path: Path) -> str:
    from vkpipeline.sources.reanalysis.delivery import open_delivery, span_of
    from vkpipeline.sources.reanalysis.formats import files_in

    with open_delivery(files_in(path), str(path)) as delivery:
        return f"{span_of(delivery.wind)} in {path}"


def _model_files(home: Home, setting: str) -> str:
    last = model_files(home.path(setting))[-1]
    return f"{len(read_model_file(home.table(str(last.absolute())), None, None)):,} rows in {last}"


def _market_probes(home: Home) -> Iterator[tuple[str, Probe]]:
    """Yield (label, test function) for the sources of measured generation, its day-ahead forecast and prices.

    Each function reads its source or a sample of it, and returns a line on what it found, or raises.
    """
    settings, section = home.settings, home.settings.generation
    offshore, read_series = settings.sources.region == OFFSHORE, partial(read_for_home, home)
    sample = partial(samples.smard_sample, section.smard_url)
    if section.file:
        yield "Generation", _file_probe(home, section.file, read_series)
    elif section.smard_region:
        series = smard.OFFSHORE_WIND if offshore else smard.ONSHORE_WIND
        yield "SMARD generation", partial(sample, settings.smard_area, series)
    if section.day_ahead == SMARD:
        series = smard.OFFSHORE_DAY_AHEAD if offshore else smard.ONSHORE_DAY_AHEAD
        yield "SMARD day-ahead", partial(sample, settings.smard_area, series)
    elif section.day_ahead:
        read_day_ahead = partial(market.read_day_ahead, read_series=read_series)
        yield "Day-ahead", _file_probe(home, section.day_ahead, read_day_ahead)
    if section.prices == SMARD:
        yield "SMARD price", partial(sample, "DE", smard.PRICE)
    elif section.prices:
        yield "Prices", _file_probe(home, section.prices, market.read_prices)
    if section.meter_files:
        yield "Meters", partial(check_meters, home.table(section.meter_files))
    elif section.meters:
        yield "EEG settlement", partial(samples.settlement_sample, str(named_meters(home)))
