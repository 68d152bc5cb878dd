"""Cache the wind units downloaded from MaStR, since its operator bans clients that download often."""

import hashlib
from datetime import datetime, timedelta
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing, write_text
from vkpipeline.common.errors import SourceError
from vkpipeline.common.progress import log
from vkpipeline.common.times import utc_now
from vkpipeline.sources.mastr.remote import download_units
from vkpipeline.sources.mastr.units import UNIT_SCHEMA

# The age at which the cache is refreshed. It is under a week, because a weekly schedule that fires a little
# early would otherwise skip every other refresh.
REFRESH_AFTER = timedelta(days=6, hours=12)
# The wait after a failed refresh.
RETRY_AFTER = timedelta(days=1)


def cached_units(url: str, cache_dir: Path) -> pl.DataFrame:
    """Return the wind units of the export at `url` from the cache, which is refreshed about weekly.

    Only the parsed columns are written to disk. If a refresh fails, the cached units are returned with a
    warning.
    """
    table = _table(url, cache_dir)
    next_refresh = table.with_suffix(".next")
    cached = _read_cached(table)
    if cached is not None and cached.schema != UNIT_SCHEMA:
        # An earlier release cached fewer columns. Refresh now, but use the old table if the download fails.
        cached = pl.concat([UNIT_SCHEMA.to_frame(), cached], how="diagonal")
        next_refresh.unlink(missing_ok=True)
        with replacing(table) as scratch:
            cached.write_parquet(scratch)
    if cached is not None and not _is_due(next_refresh):
        return cached
    try:
        units = download_units(url)
        # The registry keeps shut-down units, so a whole export never shrinks much.
        if cached is not None and units.height < cached.height / 2:
            raise SourceError(
                f"MaStR: the export has {units.height:,} wind units, and the last had {cached.height:,}. "
                f"If that is right, delete {table}."
            )
    except SourceError as error:
        if cached is None:
            raise
        log.warning("%s The earlier download stays in use.", error)
        write_text(table.with_suffix(".problem"), str(error))
        write_text(next_refresh, (utc_now() + RETRY_AFTER).isoformat())
        return cached
    with replacing(table) as scratch:
        units.write_parquet(scratch)
    write_text(next_refresh, (utc_now() + REFRESH_AFTER).isoformat())
    table.with_suffix(".problem").unlink(missing_ok=True)
    return units


def refresh_problem(url: str, cache_dir: Path) -> str | None:
    """Return the error message of the last refresh of the cache for `url`, or None if it succeeded."""
    file = _table(url, cache_dir).with_suffix(".problem")
    return file.read_text(encoding="utf-8") if file.exists() else None


def _table(url: str, cache_dir: Path) -> Path:
    """Return the path of the Parquet file that caches the units from `url`."""
    return cache_dir / f"mastr-{hashlib.sha256(url.encode()).hexdigest()[:16]}.parquet"


def _read_cached(table: Path) -> pl.DataFrame | None:
    """Read the cached units; None if the file is missing, unreadable or has incompatible columns."""
    try:
        cached = pl.read_parquet(table.read_bytes())
    except (OSError, pl.exceptions.PolarsError):
        return None
    fits = all(UNIT_SCHEMA.get(name) == kind for name, kind in cached.schema.items())
    return cached if fits and "status" in cached else None


def _is_due(next_refresh: Path) -> bool:
    """Return whether the refresh time stored in the file `next_refresh` has come, or is not usable."""
    try:
        wait = datetime.fromisoformat(next_refresh.read_text()) - utc_now()
    except (OSError, ValueError):
        return True
    # A longer wait means that the clock was set back.
    return not timedelta(0) < wait <= REFRESH_AFTER
