"""Bring a SQL model up to date, rebuilding only the hours whose inputs changed."""

from datetime import datetime, timedelta

import polars as pl

from vkpipeline.home import Home
from vkpipeline.times import HOUR, Window, windows_of
from vkpipeline.warehouse import hour_log
from vkpipeline.warehouse.build import Unchanged, writing
from vkpipeline.warehouse.connection import Connection
from vkpipeline.warehouse.layout import fingerprint
from vkpipeline.warehouse.models import Model, render, stored_inputs
from vkpipeline.warehouse.tables import all_tables
from vkpipeline.warehouse.write import CheckFailed, Written, run_check

# Whole days, and few enough to group a large fleet in bounded memory.
PIECE_HOURS = 24 * 31


def refresh_model(home: Home, model: Model) -> Written:
    written = Written()
    with writing(home) as connection:
        refresh = {"view": _nothing, "table": _rebuild, "incremental": _update}[model.materialized]
        rows = refresh(connection, model)
        written.rows[model.name] = rows or 0
        written.findings = [f for test in model.tests if (f := run_check(connection, model.name, test))]
        for finding in written.findings:
            if finding.check.blocking:
                raise CheckFailed(finding)
        if rows is None:
            raise Unchanged
    return written


def _nothing(connection: Connection, model: Model) -> None:
    return None


def _rebuild(connection: Connection, model: Model) -> int | None:
    basis = fingerprint(hour_log.whole_hashes(connection, stored_inputs(model)))
    if hour_log.logged(connection, model.name)["method_id"].to_list() == [basis]:
        return None
    rows = _replace(connection, model, None)
    hour_log.record(connection, model.name, None, pl.DataFrame({"row_count": [rows], "method_id": [basis]}))
    return rows


def _update(connection: Connection, model: Model) -> int | None:
    inputs = stored_inputs(model)
    hourly = [name for name in inputs if all_tables()[name].time_column]
    # A change to a table without hours, such as the fleet, touches every hour.
    basis = fingerprint(hour_log.whole_hashes(connection, [name for name in inputs if name not in hourly]))
    due = hour_log.status(connection, model.name, hourly, None).filter(
        pl.col("inputs_changed") | pl.col("method_id").ne_missing(basis)
    )
    if due.is_empty():
        return None
    rows = 0
    for changed in windows_of(due["hour"], bridge_hours=24):
        for piece in _affected(model, changed).split(PIECE_HOURS):
            rows += _replace(connection, model, piece)
        entries = hour_log.input_hashes(connection, hourly, changed)
        entries = entries.with_columns(row_count=pl.lit(0), method_id=pl.lit(basis))
        hour_log.record(connection, model.name, changed, entries)
    return rows


def _affected(model: Model, changed: Window) -> Window:
    end = changed.end + model.reach_hours * HOUR
    if model.time_column != "day":
        return Window(changed.start, end)
    return Window(_midnight(changed.start), _midnight(end - HOUR) + timedelta(days=1))


def _midnight(time: datetime) -> datetime:
    return time.replace(hour=0)


def _replace(connection: Connection, model: Model, window: Window | None) -> int:
    within = render(f"{{{{ in_window('{model.time_column}') }}}}", window)
    connection.execute(f"DELETE FROM {model.name} WHERE {within}")
    return connection.execute(f"INSERT INTO {model.name} {model.sql(window)}").fetchall()[0][0]
