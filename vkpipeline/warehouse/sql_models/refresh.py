"""Bring a SQL model up to date, rebuilding only the hours whose inputs changed."""

from collections.abc import Iterable
from datetime import timedelta

import polars as pl

from vkpipeline.common.times import ALL_TIME, EPOCH, HOUR, Window, windows_of
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.freshness import hour_states
from vkpipeline.warehouse.due.lineage import Read
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Unchanged, Warehouse
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.sql_models.builtin import SqlModel, all_models, render, stored_inputs
from vkpipeline.warehouse.write import CheckFailed, Written, run_check

# The most hours that one statement rebuilds: whole days, few enough to group a large fleet in bounded memory.
PIECE_HOURS = 24 * 31


def refresh_model(warehouse: Warehouse, model: SqlModel) -> Written:
    """Refresh a built-in `model` in one transaction and run its tests. Returns row counts and findings.

    Unless it is a view, the models that it reads are refreshed first. Raises if a blocking test fails.
    """
    with warehouse.writing() as connection:
        # Another run may have written since the models that this one reads were refreshed.
        _refresh(connection, [] if model.materialized == "view" else _upstream(model))
        rows = refresh_rows(connection, model)
        written = _run_tests(connection, model, rows)
        if rows is None:
            raise Unchanged
    return written


def refresh_models(connection: Connection) -> bool:
    """Refresh all built-in models inside the caller's transaction. Returns True if any was out of date."""
    return _refresh(connection, all_models().values())


def _upstream(model: SqlModel) -> list[SqlModel]:
    """Return all built-in models upstream of `model`, in build order. A model may appear more than once."""
    direct = [all_models()[ref] for ref in model.refs if ref in all_models()]
    return [one for parent in direct for one in (*_upstream(parent), parent)]


def _refresh(connection: Connection, models: Iterable[SqlModel]) -> bool:
    """Refresh `models` in order, and test those that changed. Returns True if any changed."""
    behind = False
    for model in models:
        if (rows := refresh_rows(connection, model)) is not None:
            behind = True
            _run_tests(connection, model, rows)
    return behind


def refresh_rows(connection: Connection, model: SqlModel) -> int | None:
    """Refresh one model's rows. Returns the number written, or None for a view or an up-to-date model."""
    if model.materialized == "view":
        return None
    return _rebuild(connection, model) if model.materialized == "table" else _update(connection, model)


def _run_tests(connection: Connection, model: SqlModel, rows: int | None) -> Written:
    """Run the data quality checks of a SQL `model`, and return a report with the failed ones.

    `rows`, the number of rows just written to the model, is copied into the report (None as 0). Raises
    `CheckFailed` if a check that is marked as blocking fails.
    """
    findings = [found for test in model.tests if (found := run_check(connection, model.name, test))]
    for finding in findings:
        if finding.check.blocking:
            raise CheckFailed(finding)
    return Written({model.name: rows or 0}, findings)


def _rebuild(connection: Connection, model: SqlModel) -> int | None:
    """Rebuild a whole table model if its inputs changed. Returns the number of rows written, or else None."""
    basis = fingerprint([hour_log.whole_hash(connection, name) for name in stored_inputs(model)])
    if hour_log.logged(connection, model.name)["method_id"].to_list() == [basis]:
        return None
    rows = _replace(connection, model, None)
    hour_log.record(connection, model.name, None, pl.DataFrame({"row_count": [rows], "method_id": [basis]}))
    return rows


def _update(connection: Connection, model: SqlModel) -> int | None:
    """Rebuild those hours of an incremental SQL model whose inputs have changed.

    Returns the number of rows that were written anew, or None if no hour needed it.
    """
    states = _states(connection, model)
    due = windows_of(states.filter("inputs_changed")["hour"], bridge_hours=24)
    if not due:
        return None
    rows = 0
    for changed in due:
        for piece in _affected(model, changed).split(PIECE_HOURS):
            rows += _replace(connection, model, piece)
        _log_built(connection, model, states, changed)
    return rows


def fill_all_hours(connection: Connection, model: SqlModel) -> None:
    """Run an empty incremental model's query over all time, store the rows, and log the hours as built.

    Unlike an incremental update, this also covers the times for which no input is recorded.
    """
    states = _states(connection, model)
    logged = (
        Window(states["hour"][0], states["hour"][-1] + HOUR) if len(states) else Window(EPOCH, EPOCH + HOUR)
    )
    inner = _affected(model, logged)
    before, after = Window(ALL_TIME.start, inner.start), Window(inner.end, ALL_TIME.end)
    for piece in (before, *inner.split(PIECE_HOURS), after):
        _replace(connection, model, piece)
    _log_built(connection, model, states, logged)


def _states(connection: Connection, model: SqlModel) -> pl.DataFrame:
    """Return one row per `hour` that says whether an incremental model's inputs changed since it was built.

    The flag is `inputs_changed`, and `current_hash` is the hash of that hour's inputs as they are now.
    """
    # A user's model may have rows for an hour that has a price and nothing else.
    reads = [*map(Read, stored_inputs(model))]
    return hour_states(connection, model.name, reads, prices_suffice=model.sources is not None)


def _log_built(connection: Connection, model: SqlModel, states: pl.DataFrame, window: Window) -> None:
    """Record the model's hours in `window` as built, so that they are rebuilt only if their inputs change.

    `states` gives each `hour` with the hash of its inputs, `current_hash`, which is stored in `hour_log`.
    """
    entries = states.filter(pl.col("hour").is_between(window.start, window.end, closed="left"))
    entries = entries.select("hour", input_hash="current_hash", row_count=0).drop_nulls()
    hour_log.record(connection, model.name, [window], entries)


def _affected(model: SqlModel, changed: Window) -> Window:
    """Return the window of the model's rows that a change of its inputs in `changed` can affect."""
    start, end = changed.start - model.reach_back_hours * HOUR, changed.end + model.reach_hours * HOUR
    if model.time_column != "day":
        return Window(start, end)
    return Window(start.replace(hour=0), (end - HOUR).replace(hour=0) + timedelta(days=1))


def _replace(connection: Connection, model: SqlModel, window: Window | None) -> int:
    """Delete and recompute the model's rows in `window`, or all if None. Returns the number inserted."""
    within = render(f"{{{{ in_window('{model.time_column}') }}}}", window)
    connection.execute(f"DELETE FROM {model.name} WHERE {within}")
    counts = connection.execute(f"INSERT INTO {model.name} {model.sql(window)}").fetchall()
    # A PIVOT reports no count.
    return counts[0][0] if counts else 0
