"""Create this release's tables and SQL models in a warehouse file, and migrate older files."""

from functools import cache
from pathlib import Path

import polars as pl

from vkpipeline.common.times import ALL_TIME
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.hour_log import record_content
from vkpipeline.warehouse.due.methods import chain_method, fingerprint
from vkpipeline.warehouse.due.period_log import PERIODS
from vkpipeline.warehouse.files.connection import (
    FORMAT_VERSION,
    Connection,
    connect,
    fetch,
    first_row,
    stored_layout,
)
from vkpipeline.warehouse.sql_models.builtin import all_models
from vkpipeline.warehouse.tables import all_tables
from vkpipeline.warehouse.tables.bookkeeping import OWN_MODELS

CREDITS = [
    ("Station measurements", "Deutscher Wetterdienst", "CC BY 4.0"),
    ("Turbine registry", "Bundesnetzagentur, Marktstammdatenregister", "dl-de/by-2-0"),
    ("Power curves", "© Reiner Lemoine Institut, through windpowerlib", "ODbL 1.0"),
    ("Reanalysis", "Contains modified Copernicus Climate Change Service information", "Copernicus licence"),
    ("Weather model", "Deutscher Wetterdienst, MOSMIX", "CC BY 4.0"),
    ("Open-Meteo", "Weather data by Open-Meteo.com", "CC BY 4.0"),
    ("Metered energy", "50Hertz, Amprion, TenneT and TransnetBW, netztransparenz.de", "§ 51 (8) EnFG"),
    ("Measured generation", "Bundesnetzagentur | SMARD.de", "CC BY 4.0"),
]
SYNTHETIC_CREDITS = [
    ("Weather and turbines", "SYNTHETIC: made up by the vkpipeline demo", "none needed"),
    CREDITS[2],
]


# Hashes one value of each type that the logs hash, to detect a change in DuckDB's `hash` function.
HASH_PROBE = (
    "SELECT hash(hash('a short text', 'a text too long to be inlined', 1.5::FLOAT, 1.5::DOUBLE, true, NULL,"
    " 7::TINYINT, 7, 7::BIGINT, 7::HUGEINT, [1.5::DOUBLE], DATE '2020-01-01', TIMESTAMP '2020-01-01 01:00'))"
)


@cache
def _statements() -> list[str]:
    """Return the DDL of all tables and built-in SQL models."""
    tables = [sql for table in all_tables().values() for sql in table.ddl()]
    return tables + [sql for model in all_models().values() for sql in model.ddl()]


@cache
def _statements_fingerprint() -> str:
    return fingerprint(_statements())


def layout_fingerprint(home: Home) -> str:
    """Return a hash that tells whether a warehouse file's schema is current: it is if it stores this hash.

    The hash covers this release's DDL, the time zone setting, and whether the data is synthetic.
    """
    return fingerprint([_statements_fingerprint(), home.settings.synthetic, home.settings.timezone])


def upgrade(connection: Connection, home: Home, path: Path) -> None:
    """Migrate a new or older warehouse file to this release's tables and hashes. `path` is for messages."""
    if (layout := stored_layout(connection, path)) != layout_fingerprint(home):
        create_tables(connection, home)
    (stored,) = connection.execute("SELECT hashing FROM warehouse_info").fetchall()[0]
    if stored != (hashing := hashing_fingerprint()):
        from vkpipeline.warehouse.due.hash_migration import migrate_hashes

        connection.begin()
        if layout is not None:
            migrate_hashes(connection, home.settings.sources.weather, from_version_1=stored is None)
        connection.execute("UPDATE warehouse_info SET hashing = ?, revision = revision + 1", [hashing])
        connection.commit()


@cache
def hashing_fingerprint() -> str:
    """Return a hash that changes whenever DuckDB's `hash` function or our hashing SQL changes."""
    with connect(":memory:", read_only=False) as connection:
        probe = connection.execute(HASH_PROBE).fetchall()
    return fingerprint([probe, [table.hash_sql for table in all_tables().values()], PERIODS])


def create_tables(connection: Connection, home: Home) -> None:
    """Bring a warehouse's schema up to this release: add missing tables and columns, recreate SQL models.

    The tables that Python writes keep their rows. The tables derived from them in SQL are emptied, to be
    rebuilt before the next publish. The file's version record and its list of data credits are rewritten.
    """
    synthetic = home.settings.synthetic
    connection.begin()
    connection.execute(OWN_MODELS.ddl()[0])
    # This release may have a table of the same name as a user's model.
    ours = [*all_tables(), *all_models()]
    for (name,) in connection.execute("SELECT name FROM own_models WHERE name IN ?", [ours]).fetchall():
        drop_own_model(connection, name)
    connection.execute("UPDATE own_models SET basis = NULL, definition = if(definition IS NULL, NULL, '')")
    sql = "FROM duckdb_tables() WHERE database_name = current_database() AND table_name = 'estimate_error'"
    errors = fetch(connection, "FROM estimate_error") if connection.execute(sql).fetchall() else None
    if errors is not None:
        connection.execute(
            "DROP TABLE estimate_error; DELETE FROM hour_log WHERE table_name = 'estimate_error'"
        )
    for statement in _statements():
        connection.execute(statement)
    _label_earlier_fit(connection, home, errors)
    connection.execute("DELETE FROM hour_log WHERE table_name IN ?", [list(all_models())])
    # Format version 2 logged each empty hour between two prices, however far apart they lay.
    connection.execute("DELETE FROM hour_log WHERE table_name = 'prices' AND row_count = 0")
    info = first_row(connection, "SELECT revision + 1, hashing, registry_seen FROM warehouse_info")
    connection.execute("DELETE FROM warehouse_info; DELETE FROM credits")
    connection.execute(
        "INSERT INTO warehouse_info "
        "(format_version, layout, synthetic, timezone, revision, hashing, registry_seen)"
        " VALUES (?, ?, ?, ?, ?, ?, ?)",
        [
            FORMAT_VERSION,
            layout_fingerprint(home),
            synthetic,
            home.settings.timezone,
            *(info or (1, None, None)),
        ],
    )
    connection.executemany(
        "INSERT INTO credits VALUES (?, ?, ?)", SYNTHETIC_CREDITS if synthetic else CREDITS
    )
    connection.commit()


def _label_earlier_fit(connection: Connection, home: Home, errors: pl.DataFrame | None) -> None:
    """Migrate the calibration's records in a database of file format 2 to the current format.

    That format did not store which source of wind and parameter preset a calibration was made for, so those
    in the settings of `home` are filled in. `errors` holds its accuracy figures (basis, spread, area's error
    in %, turbine's error in %), or is None; they are inserted into `measured_errors`. The single
    change-detection hash of the table `measured_generation` is replaced by one per hour.
    """
    settings = home.settings
    connection.execute(
        "UPDATE calibration SET weather = ?, preset = ? WHERE weather IS NULL",
        [settings.sources.weather, settings.method.preset],
    )
    for basis, spread, area_pct, turbine_pct in [] if errors is None else errors.rows():
        method_id = fingerprint(chain_method(connection, settings))
        rows = [("area", area_pct, spread), *[("turbine", turbine_pct, None)] * (turbine_pct is not None)]
        connection.executemany(
            "INSERT INTO measured_errors VALUES (?, ?, ?, ?, NULL, ?, NULL)",
            [(method_id, basis, *row) for row in rows],
        )
    if connection.execute(
        "FROM hour_log WHERE table_name = 'measured_generation' AND hour IS NULL"
    ).fetchall():
        connection.execute("DELETE FROM hour_log WHERE table_name = 'measured_generation'")
        record_content(connection, all_tables()["measured_generation"], ALL_TIME)


def drop_own_model(connection: Connection, name: str) -> None:
    """Drop the table or view of the user's SQL model `name`, if it was built, and its build records."""
    removed = connection.execute("DELETE FROM own_models WHERE name = ? RETURNING definition", [name])
    if removed.fetchall() not in ([], [(None,)]):
        sql = "FROM duckdb_views() WHERE database_name = current_database() AND view_name = ?"
        kind = "VIEW" if connection.execute(sql, [name]).fetchall() else "TABLE"
        connection.execute(f"DROP {kind} IF EXISTS {name}")
        connection.execute("DELETE FROM hour_log WHERE table_name = ?", [name])


@cache
def model_types() -> dict[str, dict[str, str]]:
    """Return the SQL type of each column of each built-in SQL model, as {model: {column: type}}."""
    with connect(":memory:", read_only=False) as connection:
        connection.execute(";".join(sql for sql in _statements() if sql.startswith("CREATE")))
        return {
            name: {row[0]: row[1] for row in connection.execute(f"DESCRIBE {name}").fetchall()}
            for name in all_models()
        }
