"""Read the published snapshot. This never waits for the pipeline, nor makes it wait."""

import shutil

import duckdb

from vkpipeline.atomic import replacing
from vkpipeline.errors import InputError, VkpipelineError
from vkpipeline.home import Home
from vkpipeline.warehouse.connection import Connection, connect, stored_layout


def open_snapshot(home: Home) -> Connection:
    """A read-only connection to the newest snapshot. It keeps seeing that snapshot until it is closed."""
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
