"""Build the user's SQL models, each in its own transaction. One that fails keeps its last good rows."""

import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import duckdb

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import transaction
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.files.layout import drop_own_model
from vkpipeline.warehouse.files.portable_format import is_portable_type
from vkpipeline.warehouse.schema import quote_text
from vkpipeline.warehouse.sql_models.builtin import SqlModel
from vkpipeline.warehouse.sql_models.own_sql import OwnFile, OwnModel, own_models
from vkpipeline.warehouse.sql_models.refresh import fill_all_hours, refresh_models, refresh_rows
from vkpipeline.warehouse.tables import all_tables
from vkpipeline.warehouse.write import run_check

# The time limit for building one model. A build holds the warehouse's lock, so an endless one would stop the
# pipeline.
LIMIT_S = 300
# Tables whose changes trigger no build. Every build writes to them, so a model would never be up to date.
_UNWATCHED = ("warehouse_info", "own_models")


@dataclass
class Outcome:
    """The result of building one of the user's models.

    `problem` says why the build failed, and is None if it did not. `failed` maps the name of each failing
    test to its message.
    """

    problem: str | None = None
    failed: dict[str, str] = field(default_factory=dict)


class Contents(NamedTuple):
    """The columns and the row count of a built model.

    Each column is (name, type, description). `rows` is None for a view, which may take long to count.
    """

    columns: list[tuple[str, str, str | None]]
    rows: int | None


def own_models_due(connection: Connection, home: Home) -> bool:
    """Return True if a user's SQL model was added, edited or removed, or has new inputs since its build."""
    stored = dict(connection.execute("SELECT name, basis FROM own_models").fetchall())
    return stored != _bases(connection, own_models(home))


def refresh_own_models(connection: Connection, home: Home, last: str | None = None) -> Outcome:
    """Build the user's SQL models (SELECTs kept as tables or views) whose query or inputs changed.

    Those whose file in `home` is gone are dropped. `last` limits the build to that model and the ones
    upstream of it, and also retries it if its previous build had a problem. Returns the error and failed
    tests of only the final model in build order; both are empty if it needed no build.
    """
    models, outcome = own_models(home), Outcome()
    sql = "SELECT name, basis, problem IS NOT NULL FROM own_models"
    stored = {name: rest for name, *rest in connection.execute(sql).fetchall()}
    bases, is_prepared = _bases(connection, models), False
    for name in stored.keys() - models.keys():
        with transaction(connection):
            drop_own_model(connection, name)
    for name in _with_ancestors(models, last) if last else models:
        basis, had_problem = stored.get(name, (None, False))
        outcome = Outcome()
        if basis == bases[name] and not (had_problem and name == last):
            continue
        if not is_prepared:
            # User models may read the built-in ones, so refresh those first, even if the run omits them.
            with transaction(connection):
                refresh_models(connection)
            is_prepared = True
        outcome = _refresh(
            connection, home, name, _with_timeless_inputs(connection, models[name]), bases[name]
        )
    return outcome


def own_model_contents(connection: Connection, name: str) -> Contents | None:
    """Return the columns and row count of the user's model `name`; None if unknown or failed to build."""
    if not connection.execute("FROM own_models WHERE name = ? AND up_to_date", [name]).fetchall():
        return None
    own = "database_name = current_database() AND schema_name = 'main' AND table_name = ?"
    sql = f"SELECT column_name, data_type, comment FROM duckdb_columns() WHERE {own} ORDER BY column_index"
    columns = connection.execute(sql, [name]).fetchall()
    if not connection.execute(f"FROM duckdb_tables() WHERE {own}", [name]).fetchall():
        return Contents(columns, None)
    return Contents(columns, connection.execute(f"SELECT count(*) FROM {name}").fetchall()[0][0])


def _with_ancestors(models: dict[str, OwnModel], last: str) -> list[str]:
    """Return the names of the model `last` and of all the user's models upstream of it, in build order."""
    needed = {last}
    for name in reversed(models):
        needed |= set(models[name].parents if name in needed else ())
    return [name for name in models if name in needed]


def _bases(connection: Connection, models: dict[str, OwnModel]) -> dict[str, str]:
    """Return, by model name, a hash of its SQL and its input tables' content. A new hash triggers a build."""
    hashes = _hashes(connection, {name for own in models.values() for name in own.inputs})
    return {
        name: fingerprint([own.definition, own.problem, [hashes.get(table) for table in own.inputs]])
        for name, own in models.items()
    }


def _with_timeless_inputs(connection: Connection, own: OwnModel) -> OwnModel:
    """Return the user's SQL model `own`, made to rebuild in full if an input not tracked by hour changed.

    An incremental model recomputes only changed hours, but a change in one of `own.timeless_inputs` may
    affect any hour. So their content is mixed into the result's `definition`, the hash whose change forces a
    full rebuild. A model that is not incremental is returned as it is.
    """
    if not (own.model and own.model.materialized == "incremental"):
        return own
    return replace(own, definition=fingerprint([own.definition, _hashes(connection, own.timeless_inputs)]))


def _hashes(connection: Connection, tables: Iterable[str]) -> dict[str, int | None]:
    """Return a hash of the content of each of `tables`, by name.

    `warehouse_info` and `own_models` are left out: every build writes to them, so they would always differ.
    """
    watched = [name for name in tables if name not in _UNWATCHED]
    return {name: hour_log.whole_hash(connection, name) or _direct_hash(connection, name) for name in watched}


def _direct_hash(connection: Connection, name: str) -> int | None:
    """Hash the table `name` by reading its rows. This is for small tables whose writes record no hash."""
    if name == "hour_log":
        sql = "SELECT sum(hash(hash(entry))) FROM hour_log AS entry WHERE table_name IN ?"
        return connection.execute(sql, [list(all_tables())]).fetchall()[0][0]
    return connection.execute(f"SELECT {all_tables()[name].hash_sql} FROM {name}").fetchall()[0][0]


def _refresh(connection: Connection, home: Home, name: str, own: OwnModel, basis: str) -> Outcome:
    """Build the user's SQL model `own` in one transaction; record and return its error and failed tests.

    An error is logged and not raised. `basis` is the hash of the model's SQL and inputs, which is stored to
    tell when the next build is needed.
    """
    outcome = Outcome()
    try:
        with transaction(connection), _time_limit(connection), _in_sql_folder(home, own):
            _build(connection, name, own, outcome)
            _record(connection, name, own, basis, outcome)
    except (InputError, duckdb.Error) as error:
        outcome.problem = str(error) if isinstance(error, InputError) else f"{own.file.path}: {error}"
        with transaction(connection):
            _record(connection, name, own, basis, outcome)
        log.warning("%s vkpipeline's own tables are not affected.", outcome.problem)
    else:
        for finding in outcome.failed.values():
            log.warning("%s", finding)
    return outcome


def _build(connection: Connection, name: str, own: OwnModel, outcome: Outcome) -> None:
    """Build the user's SQL model `own` and run its tests, adding the failed ones to `outcome`.

    Raises InputError if the model is invalid, reads a model whose build failed, or fails a test marked as
    blocking. `name` is not used.
    """
    if own.problem:
        raise InputError(own.problem)
    sql = "SELECT name FROM own_models WHERE NOT up_to_date AND name IN ?"
    if broken := connection.execute(sql, [["", *own.parents]]).fetchall():
        raise InputError(own.file.at_word(broken[0][0], f"it reads {broken[0][0]}. Mend that model first."))
    if own.model:
        with _errors_with_line(own.file):
            _fill(connection, own, own.model)
    for test in own.tests:
        with _errors_with_line(test):
            finding = run_check(connection, own.file.name, test.check)
        if finding:
            outcome.failed[test.name] = test.at(1, str(finding))
            if test.check.blocking and own.model:
                raise InputError(f"{outcome.failed[test.name]} The model's new rows were not stored.")


def _fill(connection: Connection, own: OwnModel, model: SqlModel) -> None:
    """Create or update the table or view of the user's SQL model `own`, whose parsed query is `model`.

    Raises InputError if a column's type is unknown to DuckDB 1.0, if another table has the name, or if an
    incremental model lacks a pipeline table to read or an `in_window()` filter.
    """
    # The brackets also reject any statement that writes, as only a query is valid inside them.
    for column, kind, *_ in connection.execute(f"FROM ({model.sql()}\n) LIMIT 0").description:
        if not is_portable_type(kind):
            problem = f"{column} has the type {kind}, which shuts out DuckDB 1.x. Cast it to another."
            raise InputError(own.file.at_word(column, problem))
    if model.materialized == "view":
        # Store the query as a string: an older client that cannot parse a view refuses the whole file.
        model = replace(model, template=f"FROM query({quote_text(model.sql())})")
    sql = "SELECT definition FROM own_models WHERE name = ? AND definition IS NOT NULL"
    built = connection.execute(sql, [model.name]).fetchall()
    sql = "FROM information_schema.tables WHERE table_catalog = current_database()"
    sql += " AND table_schema = 'main' AND lower(table_name) = ?"
    if not built and connection.execute(sql, [model.name]).fetchall():
        raise InputError(f"{own.file.path}: the warehouse has a table {model.name} already. Rename the file.")
    if model.materialized == "incremental" and not model.sources:
        raise InputError(own.file.at(1, "an incremental model must read one of vkpipeline's tables."))
    if model.materialized == "incremental" and "in_window" not in own.file.code:
        raise InputError(own.file.at(1, "an incremental model needs WHERE {{ in_window('hour') }}. Add it."))
    if model.materialized == "incremental" and built == [(own.definition,)]:
        refresh_rows(connection, model)
        return
    drop_own_model(connection, model.name)
    for statement in model.ddl():
        connection.execute(statement)
    (fill_all_hours if model.materialized == "incremental" else refresh_rows)(connection, model)


def _record(connection: Connection, name: str, own: OwnModel, basis: str, outcome: Outcome) -> None:
    """Store the `outcome` of building the user's SQL model `own`, as its row in the table `own_models`.

    `basis` is the hash of the model's SQL and inputs, which tells when the next build is needed. The hash of
    the SQL alone (`definition`) describes the stored table, so it keeps its old value when a build fails.
    """
    before = connection.execute(
        "DELETE FROM own_models WHERE name = ? RETURNING definition", [name]
    ).fetchall()
    definition = own.definition if own.model and not outcome.problem else before[0][0] if before else None
    connection.execute(
        "INSERT INTO own_models (name, file, up_to_date, problem, definition, basis)"
        " VALUES (?, ?, ?, ?, ?, ?)",
        [
            *(name, own.file.path, not outcome.problem),
            *(outcome.problem or " ".join(outcome.failed.values()) or None, definition, basis),
        ],
    )


@contextmanager
def _time_limit(connection: Connection) -> Iterator[None]:
    """Interrupt the connection's running query if the block takes longer than `LIMIT_S`."""
    timer = threading.Timer(LIMIT_S, connection.interrupt)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def _in_sql_folder(home: Home, own: OwnModel) -> AbstractContextManager:
    """Return a context manager that changes to <home>/sql/ if the model or one of its tests reads files.

    Relative file names must start there, and DuckDB looks in the working folder first, whatever its settings.
    """
    return chdir(home.sql) if any(file.reads_files for file in (own.file, *own.tests)) else nullcontext()


@contextmanager
def _errors_with_line(file: OwnFile) -> Iterator[None]:
    """Raise DuckDB's errors inside the block as `InputError` that names `file` and the line in it."""
    try:
        yield
    except duckdb.InterruptException:
        raise InputError(file.at(1, f"it was stopped after {LIMIT_S:g} s. Make it incremental.")) from None
    except duckdb.Error as error:
        message, *place = re.split(r"\n+LINE (\d+):", str(error), maxsplit=1)
        line = min(int(place[0]) if place else 1, file.query.strip().count("\n") + 1)
        advice = " A file holds one SELECT, in which only ref() and in_window() are filled in."
        message = (
            " ".join(message.split()).rstrip(".") + "." + advice * isinstance(error, duckdb.ParserException)
        )
        raise InputError(file.at(line, message)) from None
