"""Validation of the rows that `read_table` returns. Messages name the file and the line."""

from collections.abc import Sequence

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source


def require_rows(path: Source, rows: pl.DataFrame, what: str) -> None:
    """Raise InputError if there are no `rows`. `what` names them in the message, such as "turbines"."""
    if rows.is_empty():
        raise InputError(f"{path} has a header but no {what}. Add rows below the header.")


def refuse_rows(path: Source, rows: pl.DataFrame, bad: pl.Expr, reason: str) -> None:
    """Raise InputError for the first row where `bad` is true. `reason` may quote cells, as in {latitude}."""
    found = rows.filter(bad)
    if found.height:
        row = found.row(0, named=True)
        others = f" Rows like it: {found.height:,}." if found.height > 1 else ""
        raise InputError(f"{path}, line {row['line']}: {reason.format(**row)}{others}")


def warn_of_rows(path: Source, rows: pl.DataFrame, finding: str) -> None:
    """Log `finding` as a warning, with the line number of the first of `rows` and their count."""
    log.warning("%s, line %s: %s Rows like it: %s.", path, rows["line"][0], finding, f"{rows.height:,}")


def refuse_duplicates(path: Source, rows: pl.DataFrame, keys: Sequence[str], remedy: str) -> None:
    """Raise InputError if two rows have the same `keys`. The message names both lines, then `remedy`."""
    repeats = rows.filter(~pl.struct(keys).is_first_distinct())
    if repeats.height:
        row = repeats.row(0, named=True)
        first_line = rows.join(repeats.head(1), on=keys, how="semi")["line"].to_list()[0]
        shown = " with ".join(f"{key} {str(row[key])[:60]!r}" for key in keys)
        raise InputError(
            f"{path}, line {row['line']}: duplicate {shown}, also on line {first_line}. {remedy}"
        )


def without_repeats(path: Source, rows: pl.DataFrame, keys: Sequence[str], remedy: str) -> pl.DataFrame:
    """Drop rows that repeat an earlier row exactly, with a warning, so that `keys` are unique.

    Overlapping exports repeat whole rows, which is harmless. Rows with the same `keys` but different values
    raise an InputError that ends in `remedy`.
    """
    if not rows.select(keys).is_duplicated().any():
        return rows
    distinct = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    refuse_duplicates(path, distinct, keys, remedy)
    log.warning("%s: duplicate rows count once. Left out: %s.", path, f"{rows.height - distinct.height:,}")
    return distinct


def blank_codes(path: Source, rows: pl.DataFrame, name: str, is_code: pl.Expr) -> pl.DataFrame:
    """Set column `name` to null, with a warning, where `is_code` finds a missing-value code such as 999."""
    found = rows.filter(is_code)
    if found.is_empty():
        return rows
    warn_of_rows(path, found, f"{name} {found[name][0]:g} is a code for a gap, and counts as missing.")
    return rows.with_columns(pl.when(~is_code).then(name))


def blank_outside(path: Source, rows: pl.DataFrame, name: str, limits: tuple[float, float]) -> pl.DataFrame:
    """Set column `name` to null, with a warning, where it lies outside the inclusive `limits`."""
    plausible = pl.col(name).is_between(*limits)
    found = rows.filter(~plausible)
    if found.height:
        finding = f"{name} {found[name][0]:g} is not between {limits[0]:g} and {limits[1]:g}"
        warn_of_rows(path, found, f"{finding}, and counts as missing.")
    return rows.with_columns(pl.when(plausible).then(name))
