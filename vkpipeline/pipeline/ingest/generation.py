"""Measured generation for a home: from a given file, or from the source under [generation]."""

from datetime import datetime, timedelta

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.states import OFFSHORE
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.common.user_table import Source
from vkpipeline.pipeline.ingest.ledger import read_ledger, replace_ledger, table_entry
from vkpipeline.pipeline.ingest.optional import age_findings
from vkpipeline.pipeline.ingest.origins import GENERATION_SOURCE, follow_origin
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.sources.ages import SMARD_LIMIT
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.own_files import read_turbines
from vkpipeline.sources.smard.api import OFFSHORE_WIND, ONSHORE_WIND, RECHECK_AFTER, SETTLED_AFTER, Smard
from vkpipeline.sources.state_areas import operator_of_places, operator_of_region
from vkpipeline.sources.strays import without_strays
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.write import Finding, Written, replace

FITTED_HISTORY = timedelta(days=364)
LONG_GAP = timedelta(days=5)
WEEKS_FETCHED = Check(
    "weeks_fetched",
    "SMARD delivers every week.",
    "",
    blocking=False,
    problem="What SMARD did not deliver is asked for again in the next run.",
)


def load_generation(home: Home, file: Source | None, window: Window) -> pl.DataFrame:
    """The window's rows, never none, as `read_generation` gives them: of `file`, else the home's source."""
    file = file or _configured_file(home)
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
    """Store the whole of the home's file, or add what SMARD has published.

    A `routine` refresh asks SMARD for a past week only once a day.
    """
    follow_origin(warehouse, GENERATION_SOURCE)
    if file := _configured_file(warehouse.home):
        entry = table_entry(warehouse.home, str(warehouse.settings.generation.file))
        if list(read_ledger(warehouse, MEASURED_GENERATION.name).values()) == [entry]:
            return Written()
        rows = without_strays(file, read_for_home(warehouse.home, file), "hour")
        written = replace(warehouse, {MEASURED_GENERATION: rows})
        replace_ledger(warehouse, MEASURED_GENERATION.name, [entry])
        return written
    stored = warehouse.query("FROM measured_generation")
    window = Window(
        first_needed(warehouse.settings, stored if routine else stored.clear()), floor_hour(utc_now())
    )
    rows, problems = _from_smard(warehouse.home, window, routine)
    rows = pl.concat([rows, stored.join(rows, on="hour", how="anti")], how="diagonal_relaxed").sort("hour")
    written = replace(warehouse, {MEASURED_GENERATION: rows})
    if problems:
        written.findings.append(Finding(MEASURED_GENERATION.name, WEEKS_FETCHED, len(problems), problems[0]))
    else:
        written.findings += smard_age_findings(MEASURED_GENERATION.name, rows)
    return written


def smard_age_findings(table: str, rows: pl.DataFrame) -> list[Finding]:
    """SMARD fills an outage with nulls and answers as usual, so only the age of its last hour shows one."""
    return age_findings(table, "SMARD", span_of(rows).end if len(rows) else None, SMARD_LIMIT)


def first_needed(settings: Settings, stored: pl.DataFrame) -> datetime:
    """The first hour to ask SMARD for: where the `stored` hours begin to be missing or unsettled."""
    first = settings.start - (FITTED_HISTORY if settings.generation.self_calibrate else timedelta(0))
    hours = stored["hour"].filter(stored["hour"] >= first).unique().sort()
    if hours.is_empty() or hours[0] > first + LONG_GAP:
        return first
    before_gaps = hours.filter(hours.diff().shift(-1) > LONG_GAP)
    return max(first, min([*before_gaps, hours[-1] - SETTLED_AFTER - 2 * LONG_GAP]))


def open_smard(home: Home, onshore: int, offshore: int, *, routine: bool) -> Smard:
    """One of the two series, by the home's region."""
    settings = home.settings
    series = offshore if settings.sources.region == OFFSHORE else onshore
    recheck_after = RECHECK_AFTER if routine else timedelta(0)
    return Smard(
        settings.generation.smard_url, settings.smard_area, home.cache / "smard", series, recheck_after
    )


def span_of(rows: pl.DataFrame) -> Window:
    """From the first `hour` of some rows to the end of their last."""
    first, last = rows.select(first=pl.col("hour").min(), last=pl.col("hour").max()).row(0)
    return Window(first, last + HOUR)


def _configured_file(home: Home) -> Source | None:
    setting = home.settings.generation.file
    return home.table(setting) if setting else None


def read_for_home(home: Home, file: Source, *, measured: bool = True) -> pl.DataFrame:
    """`read_generation`, with the technology and the grid operator that suit the home."""

    def operator() -> str | None:
        sources = home.settings.sources
        if sources.turbines:
            return operator_of_places(read_turbines(home.table(sources.turbines)))
        return operator_of_region(sources.region)

    site = "offshore" if home.settings.sources.region == OFFSHORE else "onshore"
    return read_generation(file, site=site, operator=operator, measured=measured)


def _from_smard(home: Home, window: Window, routine: bool = False) -> tuple[pl.DataFrame, list[str]]:
    settings = home.settings.generation
    if not settings.smard_region:
        raise InputError(
            "There is no measured generation. Give --generation FILE, or set `file` or `smard_region` "
            f"under [generation] in {home.settings_file}."
        )
    smard = open_smard(home, ONSHORE_WIND, OFFSHORE_WIND, routine=routine)
    rows = smard.read(window)
    if rows.is_empty():
        raise InputError(
            f"SMARD has no onshore wind for {smard.region} from {window}. Choose another period."
        )
    return rows, smard.problems
