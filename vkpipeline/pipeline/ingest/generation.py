"""Load measured wind generation from a user's file or from SMARD, the German electricity market data site."""

from datetime import datetime, timedelta
from functools import partial

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.states import OFFSHORE
from vkpipeline.common.times import ALL_TIME, HOUR, Window, floor_hour, utc_now
from vkpipeline.common.user_table import Source
from vkpipeline.pipeline.ingest.ledger import mirror_file
from vkpipeline.pipeline.ingest.optional import age_findings, source_check
from vkpipeline.pipeline.ingest.origins import GENERATION_SOURCE, follow_origin
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.sources.ages import SMARD_LIMIT
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.own_files import read_turbines
from vkpipeline.sources.smard.api import OFFSHORE_WIND, ONSHORE_WIND, RECHECK_AFTER, SETTLED_AFTER, Smard
from vkpipeline.sources.state_areas import operator_of_places, operator_of_region
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.write import Finding, Written, replace_loaded

# A home that calibrates itself needs this much generation from before its start.
FITTED_HISTORY = timedelta(days=364)
# A gap in the stored hours that is longer than this is requested from SMARD again.
LONG_GAP = timedelta(days=5)
WEEKS_FETCHED = source_check(
    "weeks_fetched",
    "SMARD delivers every week.",
    "What SMARD did not deliver is asked for again in the next run.",
)


def load_generation(home: Home, file: Source | None, window: Window) -> pl.DataFrame:
    """Return the measured generation in `window` (hour, turbine_id, power_mw), without storing it.

    It is read from `file`, or else from the source under [generation] in the settings. Raises InputError if
    there are no rows in `window`.
    """
    if not file and (setting := home.settings.generation.file):
        file = home.table(setting)
    if file:
        rows = read_for_home(home, file)
        within = rows.filter(pl.col("hour").is_between(window.start, window.end, closed="left"))
        if within.is_empty():
            raise InputError(
                f"{file} has no hours from {window}. It covers {span_of(rows)}: choose a period in that."
            )
        return within
    rows, problems = _from_smard(home, window)
    if problems:
        log.warning("Some hours may be missing or out of date. %s", problems[0])
    return rows


def refresh_generation(warehouse: Warehouse, *, routine: bool = False) -> Written:
    """Update the table `measured_generation` from the configured file, or from SMARD.

    A `routine` refresh asks SMARD only for missing and recent weeks, and for a past week only once a day.
    """
    follow_origin(warehouse, GENERATION_SOURCE)
    if setting := warehouse.settings.generation.file:
        return mirror_file(warehouse, MEASURED_GENERATION, setting, partial(read_for_home, warehouse.home))
    stored = warehouse.query("FROM measured_generation")
    first = first_needed(warehouse.settings, stored if routine else stored.clear())
    rows, problems = _from_smard(warehouse.home, Window(first, floor_hour(utc_now())), routine)
    rows = pl.concat([rows, stored.join(rows, on="hour", how="anti")], how="diagonal_relaxed").sort("hour")
    written = Written({MEASURED_GENERATION.name: len(rows)})
    if not rows.select(stored.columns).equals(stored.sort("hour")):
        with warehouse.writing() as connection:
            replace_loaded(connection, MEASURED_GENERATION, rows, ALL_TIME)
    if problems:
        written.findings.append(Finding(MEASURED_GENERATION.name, WEEKS_FETCHED, len(problems), problems[0]))
    else:
        written.findings += smard_age_findings(MEASURED_GENERATION.name, rows)
    return written


def smard_age_findings(table: str, rows: pl.DataFrame) -> list[Finding]:
    """Return a one-item list with a warning for `table` if `rows` from SMARD end over 12 hours ago, else [].

    During an outage SMARD, the German market data site, answers as usual but with nulls, so only the age of
    its last hour reveals one.
    """
    return age_findings(table, "SMARD", span_of(rows).end if len(rows) else None, SMARD_LIMIT)


def first_needed(settings: Settings, stored: pl.DataFrame) -> datetime:
    """Return the first hour to request from SMARD, given the rows that are already `stored`.

    That is the start of the first long gap in `stored`, or of the recent weeks that SMARD may still revise,
    whichever is earlier. It is never before the first hour that the home needs.
    """
    first = settings.start - (FITTED_HISTORY if settings.generation.self_calibrate else timedelta(0))
    hours = stored["hour"].filter(stored["hour"] >= first).unique().sort()
    if hours.is_empty() or hours[0] > first + LONG_GAP:
        return first
    before_gaps = hours.filter(hours.diff().shift(-1) > LONG_GAP)
    return max(first, min([*before_gaps, hours[-1] - SETTLED_AFTER - 2 * LONG_GAP]))


def open_smard(home: Home, onshore: int, offshore: int, *, routine: bool) -> Smard:
    """Return a SMARD client for the series `offshore` if the home's region is offshore, else `onshore`.

    With `routine`, the client downloads a past week again only once a day.
    """
    settings = home.settings
    series = offshore if settings.sources.region == OFFSHORE else onshore
    recheck_after = RECHECK_AFTER if routine else timedelta(0)
    return Smard(
        settings.generation.smard_url, settings.smard_area, home.cache / "smard", series, recheck_after
    )


def span_of(rows: pl.DataFrame) -> Window:
    """Return the window from the first `hour` in `rows` to the end of the last."""
    first, last = rows.select(first=pl.col("hour").min(), last=pl.col("hour").max()).row(0)
    return Window(first, last + HOUR)


def read_for_home(
    home: Home, file: Source, *, measured: bool = True, day_ahead: bool = False
) -> pl.DataFrame:
    """Parse a file of wind generation, choosing the columns that match the configured region or turbines.

    These decide between onshore and offshore wind, and between grid operators. Returns rows of hour,
    turbine_id and power_mw. With `measured`, a file that calls itself a forecast gets a warning. `day_ahead`
    asks for the day-ahead forecast's column.
    """

    def operator() -> str | None:
        sources = home.settings.sources
        if sources.turbines:
            return operator_of_places(read_turbines(home.table(sources.turbines)))
        return operator_of_region(sources.region)

    site = "offshore" if home.settings.sources.region == OFFSHORE else "onshore"
    return read_generation(file, site=site, operator=operator, measured=measured, day_ahead=day_ahead)


def _from_smard(home: Home, window: Window, routine: bool = False) -> tuple[pl.DataFrame, list[str]]:
    """Download the generation in `window` from SMARD. Returns the rows and the download errors.

    With `routine`, a cached past week is downloaded again only once a day. Raises InputError if no SMARD
    region is configured, or if there are no rows.
    """
    settings = home.settings.generation
    if not settings.smard_region:
        raise InputError(
            "There is no measured generation. Give --generation FILE, or set `file` or `smard_region` "
            f"under [generation] in {home.settings_file}."
        )
    smard = open_smard(home, ONSHORE_WIND, OFFSHORE_WIND, routine=routine)
    rows = smard.read(window)
    if rows.is_empty():
        site = OFFSHORE if home.settings.sources.region == OFFSHORE else "onshore"
        raise InputError(f"SMARD has no {site} wind for {smard.region} from {window}. Choose another period.")
    return rows, smard.problems
