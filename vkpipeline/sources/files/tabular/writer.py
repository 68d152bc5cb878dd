"""Writing CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import polars as pl
import polars.selectors as cs

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import InputError
from vkpipeline.common.spreadsheet import FORMULA_PATTERN, as_text

_TIME_FORMAT = "%Y-%m-%dT%H:%M:%S%.fZ"


def csv_text(frame: pl.DataFrame, *, header: bool = True, german: bool = False) -> str:
    """Return `frame` as CSV text, with ISO times in UTC.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. `german` selects the dialect of
    German Excel: semicolons, decimal commas and a byte-order mark.
    """
    return _printable(frame).write_csv(
        datetime_format=_TIME_FORMAT,
        include_header=header,
        separator=";" if german else ",",
        decimal_comma=german,
        include_bom=german and header,
    )


def write_csv(frame: pl.DataFrame, path: Path | str) -> None:
    """Write `frame` to `path` atomically, in the CSV format of `csv_text`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device such as /dev/stdout must be written to, not replaced.
            path.write_text(csv_text(frame), encoding="utf-8", newline="")
            return
        with replacing(path.resolve()) as scratch, scratch.open("wb") as file:
            _printable(frame).write_csv(file, datetime_format=_TIME_FORMAT)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another path."
        ) from None


def _printable(frame: pl.DataFrame) -> pl.DataFrame:
    """Prepare a frame for CSV: escape formulas, put times in UTC, blank NaN, make nested types text."""
    # CSV has no form for these types, which a query can still return.
    spelled_out = [
        pl.Series(series.name, [None if item is None else str(item) for item in series.to_list()], pl.String)
        for series in frame
        if series.dtype.is_nested() or series.dtype in (pl.Binary, pl.Duration, pl.Object)
    ]
    return (
        frame.with_columns(spelled_out)
        .with_columns(
            (cs.string() | cs.categorical() | cs.enum())
            .cast(pl.String)
            .str.replace(FORMULA_PATTERN, "'${1}"),
            cs.datetime(time_zone="*").dt.convert_time_zone("UTC"),
            cs.float().fill_nan(None),
        )
        .rename(as_text)
    )
