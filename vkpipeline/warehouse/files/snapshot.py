"""Read the published snapshot. This never waits for the pipeline, nor makes it wait."""

import shutil

import duckdb

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.files.connection import Connection, connect, stored_layout
from vkpipeline.warehouse.files.layout import create_tables, layout_fingerprint
from vkpipeline.warehouse.schema import quote_text


def open_snapshot(home: Home) -> Connection:
    """Open the published snapshot read-only. The connection keeps seeing that snapshot until it is closed."""
    if not home.published.exists():
        raise InputError(
            f"Nothing is published in {home.root} yet. Run `vkpipeline backfill --from DATE --to DATE` "
            "or `vkpipeline run` first."
        )
    path = home.published.resolve()
    try:
        try:
            connection = connect(path, read_only=True)
        except duckdb.IOException as error:
            if "lock" not in str(error).lower():
                raise
            # A client has it open for writing, which shuts out other readers.
            spare = home.snapshots / f"spare_{path.name}"
            if not spare.exists() or spare.stat().st_mtime < path.stat().st_mtime:
                with replacing(spare) as scratch:
                    shutil.copyfile(path, scratch)
            connection = connect(spare, read_only=True)
    except duckdb.Error as error:
        raise VkpipelineError(
            f"Cannot open {home.published}: {error}. Delete that file; the next run publishes a new one."
        ) from error
    try:
        stored_layout(connection, home.published)
    except VkpipelineError:
        connection.close()
        raise
    return connection


def open_with_current_tables(home: Home) -> Connection:
    """Open the published snapshot so that it has all of this release's tables and columns.

    If an earlier release published it, or nothing is published yet, the missing tables appear empty and the
    missing columns null.
    """
    path = None
    if home.published.exists():
        connection = open_snapshot(home)
        if stored_layout(connection, home.published) == layout_fingerprint(home):
            return connection
        with connection:
            sql = "SELECT path FROM duckdb_databases() WHERE database_name = current_database()"
            (path,) = connection.execute(sql).fetchall()[0]
    connection = connect(":memory:", read_only=False)
    create_tables(connection, home)
    if path:
        connection.execute(f"ATTACH {quote_text(path)} AS stored (READ_ONLY)")
        connection.execute("DELETE FROM warehouse_info; DELETE FROM credits")
        tables = "SELECT table_name FROM duckdb_tables() WHERE database_name = '{}'".format
        for (name,) in connection.execute(f"{tables('memory')} INTERSECT {tables('stored')}").fetchall():
            connection.execute(
                f"ALTER TABLE {name} RENAME TO blank_{name}; CREATE VIEW {name} AS"
                f" FROM blank_{name} UNION ALL BY NAME FROM stored.{name}"
            )
    return connection
