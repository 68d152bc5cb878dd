"""Keep downloaded units, since the agency bans clients that ask often."""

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

# Short of a week, or a weekly schedule that fires a little early would skip every other refresh.
REFRESH_AFTER = timedelta(days=6, hours=12)
RETRY_AFTER = timedelta(days=1)


def cached_units(url: str, cache_dir: Path) -> pl.DataFrame:
    """The units at `url`. Only the parsed columns reach the disk, and a failed refresh keeps them."""
    table = _table(url, cache_dir)
    next_refresh = table.with_suffix(".next")
    kept = _read_kept(table)
    if kept is not None and kept.schema != UNIT_SCHEMA:
        # An earlier release kept fewer columns. Its table is due, but still serves if the download fails.
        kept = pl.concat([UNIT_SCHEMA.to_frame(), kept], how="diagonal")
        next_refresh.unlink(missing_ok=True)
        with replacing(table) as scratch:
            kept.write_parquet(scratch)
    if kept is not None and not _is_due(next_refresh):
        return kept
    try:
        units = download_units(url)
        # The registry keeps shut-down units, so a whole export never shrinks much.
        if kept is not None and units.height < kept.height / 2:
            raise SourceError(
                f"MaStR: the export has {units.height:,} wind units, and the last had {kept.height:,}. "
                f"If that is right, delete {table}."
            )
    except SourceError as error:
        if kept is None:
            raise
        log.warning("%s The earlier download stays in use.", error)
        write_text(table.with_suffix(".problem"), str(error))
        write_text(next_refresh, (utc_now() + RETRY_AFTER).isoformat())
        return kept
    with replacing(table) as scratch:
        units.write_parquet(scratch)
    write_text(next_refresh, (utc_now() + REFRESH_AFTER).isoformat())
    table.with_suffix(".problem").unlink(missing_ok=True)
    return units


def refresh_problem(url: str, cache_dir: Path) -> str | None:
    """Why an earlier download is still in use; None if the last refresh worked."""
    file = _table(url, cache_dir).with_suffix(".problem")
    return file.read_text(encoding="utf-8") if file.exists() else None


def _table(url: str, cache_dir: Path) -> Path:
    return cache_dir / f"mastr-{hashlib.sha256(url.encode()).hexdigest()[:16]}.parquet"


def _read_kept(table: Path) -> pl.DataFrame | None:
    try:
        kept = pl.read_parquet(table.read_bytes())
    except (OSError, pl.exceptions.PolarsError):
        return None
    fits = all(UNIT_SCHEMA.get(name) == kind for name, kind in kept.schema.items())
    return kept if fits and "status" in kept else None


def _is_due(next_refresh: Path) -> bool:
    try:
        wait = datetime.fromisoformat(next_refresh.read_text()) - utc_now()
    except (OSError, ValueError):
        return True
    # A longer wait means that the clock was set back.
    return not timedelta(0) < wait <= REFRESH_AFTER
