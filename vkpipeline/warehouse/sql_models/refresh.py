"""Bring a SQL model up to date, rebuilding only the hours whose inputs changed."""

from collections.abc import Iterable
from datetime import datetime, timedelta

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

# Whole days, and few enough to group a large fleet in bounded memory.
PIECE_HOURS = 24 * 31


def refresh_model(warehouse: Warehouse, model: SqlModel) -> Written:
    with warehouse.writing() as connection:
        # Another run may have written since the models that this one reads were refreshed.
        _refresh(connection, [] if model.materialized == "view" else _upstream(model))
        rows = refresh_rows(connection, model)
        written = _tested(connection, model, rows)
        if rows is None:
            raise Unchanged
    return written


def refresh_models(connection: Connection) -> bool:
    """Bring all models up to date, inside the caller's transaction. True if any was behind."""
    return _refresh(connection, all_models().values())


def _upstream(model: SqlModel) -> list[SqlModel]:
    """The models that it reads, each after those that it reads in turn."""
    direct = [all_models()[ref] for ref in model.refs if ref in all_models()]
    return [one for parent in direct for one in (*_upstream(parent), parent)]


def _refresh(connection: Connection, models: Iterable[SqlModel]) -> bool:
    behind = False
    for model in models:
        if (rows := refresh_rows(connection, model)) is not None:
            behind = True
            _tested(connection, model, rows)
    return behind


def refresh_rows(connection: Connection, model: SqlModel) -> int | None:
    """The rows written, or None if the model was up to date."""
    return {"view": _nothing, "table": _rebuild, "incremental": _update}[model.materialized](
        connection, model
    )


def _tested(connection: Connection, model: SqlModel, rows: int | None) -> Written:
    findings = [found for test in model.tests if (found := run_check(connection, model.name, test))]
    for finding in findings:
        if finding.check.blocking:
            raise CheckFailed(finding)
    return Written({model.name: rows or 0}, findings)


def _nothing(connection: Connection, model: SqlModel) -> None:
    return None


def _rebuild(connection: Connection, model: SqlModel) -> int | None:
    basis = fingerprint([hour_log.whole_hash(connection, name) for name in stored_inputs(model)])
    if hour_log.logged(connection, model.name)["method_id"].to_list() == [basis]:
        return None
    rows = _replace(connection, model, None)
    hour_log.record(connection, model.name, None, pl.DataFrame({"row_count": [rows], "method_id": [basis]}))
    return rows


def _update(connection: Connection, model: SqlModel) -> int | None:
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
    """Fill an empty incremental model, also in the hours for which the log has no input."""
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
    # A user's model may have rows for an hour that has a price and nothing else.
    reads = [*map(Read, stored_inputs(model))]
    return hour_states(connection, model.name, reads, prices_suffice=model.sources is not None)


def _log_built(connection: Connection, model: SqlModel, states: pl.DataFrame, window: Window) -> None:
    entries = states.filter(pl.col("hour").is_between(window.start, window.end, closed="left"))
    entries = entries.select("hour", input_hash="current_hash", row_count=0).drop_nulls()
    hour_log.record(connection, model.name, [window], entries)


def _affected(model: SqlModel, changed: Window) -> Window:
    start, end = changed.start - model.reach_back_hours * HOUR, changed.end + model.reach_hours * HOUR
    if model.time_column != "day":
        return Window(start, end)
    return Window(_midnight(start), _midnight(end - HOUR) + timedelta(days=1))


def _midnight(time: datetime) -> datetime:
    return time.replace(hour=0)


def _replace(connection: Connection, model: SqlModel, window: Window | None) -> int:
    within = render(f"{{{{ in_window('{model.time_column}') }}}}", window)
    connection.execute(f"DELETE FROM {model.name} WHERE {within}")
    counts = connection.execute(f"INSERT INTO {model.name} {model.sql(window)}").fetchall()
    # A PIVOT reports no count.
    return counts[0][0] if counts else 0
