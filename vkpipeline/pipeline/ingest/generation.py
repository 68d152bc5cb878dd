"""Measured generation for a home: from a given file, or from the source under [generation]."""

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now
from vkpipeline.common.user_table import Source
from vkpipeline.settings.home import Home
from vkpipeline.sources.files.generation import read_generation
from vkpipeline.sources.files.own_files import read_turbines
from vkpipeline.sources.smard.api import Smard
from vkpipeline.sources.state_areas import operator_of_places, operator_of_region
from vkpipeline.warehouse.build import Warehouse
from vkpipeline.warehouse.schema import Check
from vkpipeline.warehouse.tables.validation import MEASURED_GENERATION
from vkpipeline.warehouse.write import Finding, Written, replace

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
        rows = _read(home, file)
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


def refresh_generation(warehouse: Warehouse) -> Written:
    """Store the whole of the home's file, or SMARD's series since the home's start."""
    if file := _configured_file(warehouse.home):
        return replace(warehouse, {MEASURED_GENERATION: _read(warehouse.home, file)})
    rows, problems = _from_smard(warehouse.home, Window(warehouse.settings.start, floor_hour(utc_now())))
    if problems:
        # Without its cache, a week that SMARD fails to deliver would go missing.
        stored = warehouse.query("FROM measured_generation").join(rows, on="hour", how="anti")
        rows = pl.concat([rows, stored], how="diagonal_relaxed").sort("hour")
    written = replace(warehouse, {MEASURED_GENERATION: rows})
    if problems:
        written.findings.append(Finding(MEASURED_GENERATION.name, WEEKS_FETCHED, len(problems), problems[0]))
    return written


def span_of(rows: pl.DataFrame) -> Window:
    """From the first `hour` of some rows to the end of their last."""
    first, last = rows.select(first=pl.col("hour").min(), last=pl.col("hour").max()).row(0)
    return Window(first, last + HOUR)


def _configured_file(home: Home) -> Source | None:
    setting = home.settings.generation.file
    return home.table(setting) if setting else None


def _read(home: Home, file: Source) -> pl.DataFrame:
    def operator() -> str | None:
        sources = home.settings.sources
        if sources.turbines:
            return operator_of_places(read_turbines(home.table(sources.turbines)))
        return operator_of_region(sources.region)

    return read_generation(file, operator=operator)


def _from_smard(home: Home, window: Window) -> tuple[pl.DataFrame, list[str]]:
    settings = home.settings.generation
    if not settings.smard_region:
        raise InputError(
            "There is no measured generation. Give --generation FILE, or set `file` or `smard_region` "
            f"under [generation] in {home.settings_file}."
        )
    smard = Smard(settings.smard_url, settings.smard_region, home.cache / "smard")
    rows = smard.read(window)
    if rows.is_empty():
        raise InputError(
            f"SMARD has no onshore wind for {smard.region} from {window}. Choose another period."
        )
    return rows, smard.problems
