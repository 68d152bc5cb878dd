"""Build the report of `vkpipeline status`. It reads the snapshot and never waits for the pipeline."""

from collections.abc import Iterator

from vkpipeline.common.errors import VkpipelineError
from vkpipeline.common.times import HOUR, Window, utc_now, windows_of
from vkpipeline.common.urls import is_url, shown_url
from vkpipeline.orchestration.health import age_text
from vkpipeline.orchestration.run_history import finished_runs
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.freshness import hour_states, revised_hours
from vkpipeline.warehouse.due.hour_log import newest_hour
from vkpipeline.warehouse.due.lineage import lineage
from vkpipeline.warehouse.due.methods import current_methods, fitted_period, outdated, smard_scale
from vkpipeline.warehouse.files.connection import Connection, first_row
from vkpipeline.warehouse.files.snapshot import open_with_current_tables

Lines = Iterator[tuple[str, str]]
GAPS_SHOWN = 3


def describe(home: Home) -> Lines:
    """Yield the (label, text) lines of `vkpipeline status`. An empty label continues the line before.

    They cover the data sources, the stored hours and their gaps, the calibration, the forecast model and the
    last failed run.
    """
    settings = home.settings
    sources = settings.sources
    yield "Home", f"{home.root}{' (SYNTHETIC DATA)' if settings.synthetic else ''}"
    yield "Method", f"{settings.method.preset} preset, from {settings.start:%Y-%m-%d %H:%M} UTC"
    yield (
        "Fleet from",
        sources.turbines or f"{_shown(sources.mastr or 'the live registry')}, {sources.region}",
    )
    if sources.weather == "reanalysis":
        yield "Wind from", sources.era5 or "the CDS API"
    elif sources.weather == "model":
        yield "Wind from", "the weather model"
    else:
        aloft = ", merged with the wind aloft" if sources.weather == "merged" else ""
        yield "Wind from", _shown(sources.observations or sources.dwd or "DWD's live server") + aloft
    if sources.weather_model:
        yield "Weather model", sources.weather_model
    if home.published.exists():
        with open_with_current_tables(home) as connection:
            yield from _contents(connection)
            yield from _gaps(connection)
            yield from _out_of_date(home, connection)
            yield from _calibration_and_forecast(home, connection)
            yield "Model", _model(home, connection)
    else:
        yield "Data", "none yet. Run `vkpipeline backfill --from DATE --to DATE` or `vkpipeline up`."
    yield "Last failure", _last_failure(home)


def _contents(connection: Connection) -> Lines:
    """Yield (label, text) report lines on what is loaded, which sources failed, and each table's hours."""
    turbines, rejected, stations, files = connection.execute(
        "SELECT (SELECT count(*) FROM turbines), (SELECT count(*) FROM rejected_turbines),"
        " (SELECT count(*) FROM stations WHERE closed IS NULL),"
        " (SELECT count(*) FROM source_files WHERE size_bytes IS NOT NULL)"
    ).fetchall()[0]
    yield "Loaded", f"{turbines:,} turbines ({rejected:,} units left out), {stations} stations, {files} files"
    (left,) = connection.execute("SELECT count(left_registry) FROM turbines").fetchall()[0]
    if left:
        yield "", f"{left:,} of the turbines have left the registry, and end on the day they were last seen"
    sql = (
        "SELECT problem, path FROM source_files"
        " WHERE problem IS NOT NULL AND source LIKE '% problem' = ? ORDER BY path"
    )
    for problem, name in connection.execute(sql, [True]).fetchall():
        yield "Not delivered", f"{name}: {problem}"
    problems = connection.execute(sql, [False]).fetchall()
    if problems:
        yield "Broken files", f"{len(problems)}, such as: {problems[0][0]}"
    spans = connection.execute(
        "SELECT table_name, min(hour), max(hour), count(*) FROM hour_log"
        " WHERE row_count > 0 AND hour IS NOT NULL AND table_name <> 'station_exposure'"
        " GROUP BY ALL ORDER BY ALL"
    ).fetchall()
    for index, (name, first, last, hours) in enumerate(spans):
        span = f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC"
        yield "" if index else "Hours", f"{name:<18} {span}, {hours:,} with data"
    if newest := newest_hour(connection, "turbine_power"):
        yield "Freshness", f"the newest estimate ended {age_text((utc_now() - newest - HOUR) / HOUR)} ago"


def _gaps(connection: Connection) -> Lines:
    """Yield a (label, text) report line on the hours in the computed period that lack a power estimate."""
    missing = connection.execute("""
        WITH computed AS (SELECT hour, row_count FROM hour_log WHERE table_name = 'turbine_power')
        SELECT unnest(generate_series(min(hour), max(hour), INTERVAL 1 HOUR)) FROM computed
        EXCEPT SELECT hour FROM computed WHERE row_count > 0
    """).fetchall()
    gaps = windows_of(hour for (hour,) in missing)
    latest = "; ".join(map(str, gaps[-GAPS_SHOWN:]))
    yield "Gaps", f"{len(missing):,} hours without an estimate, the latest: {latest}" if gaps else "none"


def _out_of_date(home: Home, connection: Connection) -> Lines:
    """Yield (label, text) report lines on the hours that need recomputing and the user's broken SQL models.

    They count the hours computed with older code or parameters, those whose inputs have changed since, and
    those that failed a check.
    """
    count, causes = outdated(connection, home.settings)
    older = f"{count:,} hours are on an older method (changed since: {', '.join(causes)})"
    yield "Out of date", f"{older}. `vkpipeline backfill --outdated` redoes them." if count else "none"
    weather, waiting = home.settings.sources.weather, set()
    reads = lineage(weather)
    # The hashes of format version 1 cannot be compared until the first run has migrated them.
    if connection.execute("SELECT hashing FROM warehouse_info").fetchall()[0][0]:
        for name in reads.keys() & current_methods(connection, home.settings):
            waiting |= set(revised_hours(hour_states(connection, name, reads[name]), connection, weather))
    if waiting:
        yield "Revised", f"{len(waiting):,} hours have newer inputs. The next `vkpipeline run` redoes them."
    failed, problem = connection.execute(
        "SELECT count(DISTINCT hour), arg_max(problem, hour) FROM hour_log WHERE problem IS NOT NULL"
    ).fetchall()[0]
    if failed:
        yield "Failed hours", f"{failed:,}, the latest: {problem}"
    sql = "SELECT problem FROM own_models WHERE problem IS NOT NULL ORDER BY file"
    for (problem,) in connection.execute(sql).fetchall():
        yield "Your SQL", problem


def _calibration_and_forecast(home: Home, connection: Connection) -> Lines:
    """Yield (label, text) report lines on the calibration period and the newest forecast's inputs.

    The forecast's line also names the configured inputs that were late or down when it was issued.
    """
    settings = home.settings
    fitted = fitted_period(connection, settings)
    levelled = fitted_period(connection, settings, "meter_fit")
    unused = connection.execute(
        "SELECT weather, preset FROM calibration WHERE ? LIMIT 1", [settings.method.calibration]
    )
    if fitted:
        yield "Calibration", f"fitted on {fitted}"
    elif made_for := unused.fetchall():
        yield "Calibration", "not in use: it was fitted on {} weather for the {} preset".format(*made_for[0])
    elif not levelled:
        yield "Calibration", "none: the hours are uncalibrated"
    if levelled:
        (count,) = connection.execute("SELECT count(*) FROM turbine_levels").fetchall()[0]
        yield "Meters", f"the levels of {count:,} turbines are fitted on {levelled}"
    elif settings.generation.meters:
        yield "Meters", "not fitted yet; `vkpipeline up` or `vkpipeline calibrate --meters` does that"
    if settings.generation.reconcile:
        factor, year = smard_scale(connection, settings)
        scaled = f", times {factor:.3f}: the meters' ratio to it in {year}" if year else ""
        yield "Reconciled", f"with the measured generation{scaled}"
    newest = first_row(
        connection, "SELECT issued_at, inputs FROM region_forecast ORDER BY issued_at DESC, hour LIMIT 1"
    )
    if newest and newest[1]:
        expected = {
            "weather_model": settings.sources.weather_model,
            "measured": settings.generation.has_source,
            "day_ahead": settings.generation.day_ahead,
        }
        lacking = ", ".join(name for name, source in expected.items() if source and name not in newest[1])
        fell_back = f". It fell back, as these were late or down: {lacking}" if lacking else ""
        yield "Forecast", f"issued at {newest[0]:%Y-%m-%d %H:%M} UTC from {newest[1]}{fell_back}"


def _model(home: Home, connection: Connection) -> str:
    """Return a text that names the forecast model in use, with its training period and error, if any."""
    name = home.settings.forecast.model
    if home.settings.sources.weather == "reanalysis":
        return "none, as forecasts need stations"
    if home.settings.sources.weather == "model":
        return "the weather model"
    if name == "persistence":
        return name
    found = first_row(
        connection,
        "SELECT version, trained_from, trained_until, mae_ms, persistence_mae_ms FROM forecast_models"
        " WHERE active AND model = ?",
        [name],
    )
    if found is None:
        return f"persistence, until `vkpipeline train` or `vkpipeline up` has trained the {name} model"
    version, first, end, mae_ms, persistence_ms = found
    if not (file := home.model_file(name, version)).is_file():
        return f"persistence, as {file} is missing. Run `vkpipeline train`."
    return (
        f"{name}, version {version}, trained on {Window(first, end)}; "
        f"MAE {mae_ms:.2f} m/s on its held-out hours (persistence {persistence_ms:.2f})"
    )


def _last_failure(home: Home) -> str:
    try:
        runs = finished_runs(home)
    except VkpipelineError as error:
        return f"unknown. {error}"
    return next((str(run) for run in runs if run.error), "none" if runs else "none recorded in this home")


def _shown(source: str) -> str:
    """Return a data source's path as it is, or its URL without user name, password and query."""
    return shown_url(source) if is_url(source) else source
