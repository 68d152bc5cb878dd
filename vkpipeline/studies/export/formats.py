"""Write a table by time step and group as CSV, an Excel workbook, Parquet or NetCDF."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError
from vkpipeline.sources.files.tabular import csv_text
from vkpipeline.studies.export.layout import Content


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

    path.write_bytes(workbook_bytes(content))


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
    """Write the table as NetCDF, with each numeric column as an array of time steps x groups.

    A group of turbines that has no row in a step is NaN there.
    """
    import netCDF4
    import numpy as np

    groups, layout, axis = content.groups, content.layout, content.layout.of_step[0]
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(content.about)
        file.createDimension(axis, None)
        file.createDimension("key", len(groups))
        for name in ("key", "name"):
            file.createVariable(name, str, "key")[:] = groups[name].to_numpy()
        for piece in filter(len, content.pieces):
            steps = piece.unique(axis, maintain_order=True)
            rows = slice(len(file.dimensions[axis]), len(file.dimensions[axis]) + len(steps))
            for labels in steps.select(layout.of_step):
                is_time = labels.dtype == pl.Datetime
                if labels.name not in file.variables:
                    label = file.createVariable(labels.name, "i8" if is_time else str, axis)
                    label.setncatts({"units": "seconds since 1970-01-01"} if is_time else {})
                own = labels.dt.epoch("s") if is_time else labels.cast(pl.String).fill_null("")
                file[labels.name][rows] = own.to_numpy()
            cells = (
                piece[axis].rle_id().to_numpy(),
                piece["key"].cast(pl.Enum(groups["key"])).to_physical().to_numpy(),
            )
            for name in (name for name in layout.units if name in piece):
                if name not in file.variables:
                    chunks = (min(len(steps), 128), len(groups))
                    variable = file.createVariable(
                        name, "f8", (axis, "key"), "zlib", fill_value=np.nan, chunksizes=chunks
                    )
                    variable.setncatts(
                        {"units": layout.units[name], "long_name": layout.meaning(name, content.t)}
                    )
                values = np.full((len(steps), len(groups)), np.nan)
                values[cells] = piece[name].to_numpy()
                file[name][rows] = values


_WRITERS = {".csv": _write_csv, ".xlsx": _write_workbook, ".parquet": _write_parquet, ".nc": _write_netcdf}
