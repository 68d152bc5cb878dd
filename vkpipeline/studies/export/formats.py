"""Write a table of energy by period and group as CSV, an Excel workbook, Parquet or NetCDF."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError
from vkpipeline.common.language import Language
from vkpipeline.sources.files.tabular import csv_text
from vkpipeline.studies.export.table import Question

# The unit of each numeric column; "1" is a dimensionless share.
UNITS = {
    "energy_mwh": "MWh",
    "capacity_mw": "MW",
    "capacity_factor": "1",
    "full_load_hours": "h",
    "hours": "h",
    "hours_missing": "h",
    "value_eur": "EUR",
    "capture_price_eur_mwh": "EUR/MWh",
    "negative_price_mwh": "MWh",
    "unpriced_mwh": "MWh",
    "curtailed_mwh": "MWh",
    "metered_mwh": "MWh",
    "metered_share": "1",
}


@dataclass(frozen=True)
class Content:
    """What a file holds: a table in consecutive `pieces` that answers `question`, and notes on it by label.

    `groups` has the `key` and `name` of all its groups, and `t` translates the texts.
    """

    question: Question
    pieces: Iterable[pl.DataFrame]
    groups: pl.DataFrame
    about: dict[str, str]
    t: Language


def check_format(path: Path) -> None:
    """Raise InputError unless `path` can be a file in one of the formats."""
    if path.suffix.lower() not in _WRITERS or path.is_dir():
        *others, last = _WRITERS
        raise InputError(f"-o: {path} must be a file that ends in {', '.join(others)} or {last}.")


def write_file(content: Content, path: Path) -> None:
    """Write `content` to `path` atomically, in the format that its suffix names."""
    with replacing(path) as scratch:
        _WRITERS[path.suffix.lower()](content, scratch)


def in_utc(rows: pl.DataFrame) -> pl.DataFrame:
    """Mark all times in `rows` as UTC, as Parquet files have them."""
    return rows.with_columns(pl.selectors.datetime().dt.replace_time_zone("UTC"))


def csv_parts(pieces: Iterable[pl.DataFrame], locale: str) -> Iterator[bytes]:
    """Yield each chunk of a table as CSV bytes, with the header once. `locale` "de" suits German Excel."""
    for index, piece in enumerate(pieces):
        yield csv_text(piece, header=not index, german=locale == "de").encode()


def _write_csv(content: Content, path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(csv_parts(content.pieces, content.t.code))


def _write_workbook(content: Content, path: Path) -> None:
    from vkpipeline.studies.export.workbook import workbook_bytes

    path.write_bytes(workbook_bytes(content.pieces, content.question, content.about, UNITS, content.t))


def _write_parquet(content: Content, path: Path) -> None:
    import pyarrow.parquet as pq

    tables = (in_utc(piece).to_arrow() for piece in content.pieces)
    first = next(tables)
    schema = first.schema.with_metadata(content.about)
    # Sums rarely repeat, so a dictionary of them only costs time.
    repeating = [name for name in schema.names if name not in ("energy_mwh", "capacity_factor")]
    with path.open("wb") as file, pq.ParquetWriter(file, schema, use_dictionary=repeating) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_netcdf(content: Content, path: Path) -> None:
    """Write the energy table as NetCDF, with each numeric column as an array of periods x groups.

    A group of turbines that has no row in a period is NaN there.
    """
    import netCDF4
    import numpy as np

    groups = content.groups
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(content.about)
        file.createDimension("period", None)
        file.createDimension("key", len(groups))
        for name, axis in (("period", "period"), ("key", "key"), ("name", "key")):
            file.createVariable(name, str, axis)
        for name in ("start_utc", "end_utc"):
            file.createVariable(name, "i8", "period").units = "seconds since 1970-01-01"
        for name in ("key", "name"):
            file[name][:] = groups[name].to_numpy()
        for piece in filter(len, content.pieces):
            periods = piece.unique("period", maintain_order=True)
            rows = slice(len(file.dimensions["period"]), len(file.dimensions["period"]) + len(periods))
            file["period"][rows] = periods["period"].to_numpy()
            for name in ("start_utc", "end_utc"):
                file[name][rows] = periods[name].dt.epoch("s").to_numpy()
            cells = (
                piece["period"].rle_id().to_numpy(),
                piece["key"].cast(pl.Enum(groups["key"])).to_physical().to_numpy(),
            )
            for name in (name for name in UNITS if name in piece):
                if name not in file.variables:
                    chunks = (min(len(periods), 128), len(groups))
                    variable = file.createVariable(
                        name, "f8", ("period", "key"), "zlib", fill_value=np.nan, chunksizes=chunks
                    )
                    variable.setncatts({"units": UNITS[name], "long_name": content.t(f"column_{name}")})
                values = np.full((len(periods), len(groups)), np.nan)
                values[cells] = piece[name].to_numpy()
                file[name][rows] = values


_WRITERS = {".csv": _write_csv, ".xlsx": _write_workbook, ".parquet": _write_parquet, ".nc": _write_netcdf}
