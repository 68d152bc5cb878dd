"""Checksums of a simulation's inputs, by which a reader of its file can tell whether theirs are the same."""

import hashlib
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.times import ALL_TIME, HOUR, Window
from vkpipeline.pipeline.cluster import run_shared
from vkpipeline.settings.cluster import ClusterSettings
from vkpipeline.settings.document import Settings
from vkpipeline.sources.reanalysis.delivery import Delivery, span_of
from vkpipeline.sources.reanalysis.formats import files_in
from vkpipeline.sources.reanalysis.means import REACH_HOURS
from vkpipeline.sources.reanalysis.record import survey, surveyed_delivery
from vkpipeline.warehouse.due.lineage import PRICES, SCREEN_HOURS, chain_inputs
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.warehouse.schema import within


def file_checksums(paths: Iterable[Path]) -> dict[str, str]:
    """Return the SHA-256 of each of `paths` that is a file, by its name."""
    # Unlike a Path, this does not raise for a name that is too long for a file.
    return {path.name: _sha256(path) for path in paths if os.path.isfile(path)}  # noqa: PTH113


def table_checksum(rows: pl.DataFrame) -> str:
    """Return the SHA-256 of `rows` as CSV."""
    return f"sha256:{hashlib.sha256(rows.write_csv().encode()).hexdigest()}"


def surveyed_reanalysis(
    path: Path, window: Window, cluster: ClusterSettings
) -> tuple[Delivery, dict[str, str]]:
    """Check the reanalysis files in `path`. Return their variables, and the SHA-256 of those in use.

    A file is in use if `window` reads it. With a `cluster`, its workers read the files, so they must have
    them at the same absolute paths.
    """
    if not path.exists():
        raise InputError(f"--era5: there is no file or folder {str(path)!r}. Check the path.")
    files = files_in(path := path.absolute())
    read = Window(window.start - REACH_HOURS * HOUR, window.end + REACH_HOURS * HOUR)
    found = list(run_shared(cluster, read, (partial(_surveyed, file) for file in files)))
    names = [file.relative_to(path if path.is_dir() else path.parent).as_posix() for file in files]
    delivery = surveyed_delivery({file: own for file, (own, _) in zip(files, found, strict=True)}, str(path))
    return delivery, {name: checksum for name, (_, checksum) in zip(names, found, strict=True) if checksum}


def home_checksums(connection: Connection, settings: Settings, window: Window) -> dict[str, str]:
    """Return, by table, the sum of the logged hashes of what the hours of `window` read."""
    inputs, read = (
        chain_inputs(settings.sources.weather),
        Window(window.start - SCREEN_HOURS * HOUR, window.end),
    )
    wind = [name for tables in (inputs.wind, *inputs.aloft) for name in (tables.history, tables.sites)]
    windows = dict.fromkeys([*wind, PRICES, "power_curves"], read)
    if inputs.from_stations:
        windows["station_exposure"] = Window(ALL_TIME.start, window.end)
    sql = "SELECT coalesce(sum(content_hash) % 18446744073709551616, 0) FROM hour_log WHERE table_name = ?"
    sums = {
        name: connection.execute(f"{sql} AND (hour IS NULL OR {within('hour', [own])})", [name]).fetchall()
        for name, own in windows.items()
    }
    return {f"table {name}": f"{rows[0][0]:016x}" for name, rows in sums.items()}


def _surveyed(file: Path, read: Window) -> tuple:
    if not file.exists():
        raise InputError(f"A worker has no file {file}. Give all workers the weather at the same path.")
    variables, titles = survey(file)
    return (variables, titles), _sha256(file) if variables and span_of(variables).overlap(read) else None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()}"
