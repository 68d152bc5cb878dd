"""Checks on the rows that `read_table` gives. Each names the file and the line."""

from collections.abc import Sequence

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source


def require_rows(path: Source, rows: pl.DataFrame, what: str) -> None:
    if rows.is_empty():
        raise InputError(f"{path} has a header but no {what}. Add rows below the header.")


def refuse_rows(path: Source, rows: pl.DataFrame, bad: pl.Expr, reason: str) -> None:
    """Raise for the first row that is `bad`. `reason` may name its cells, as in {latitude}."""
    found = rows.filter(bad)
    if found.height:
        row = found.row(0, named=True)
        others = f" Rows like it: {found.height:,}." if found.height > 1 else ""
        raise InputError(f"{path}, line {row['line']}: {reason.format(**row)}{others}")


def refuse_duplicates(path: Source, rows: pl.DataFrame, keys: Sequence[str], remedy: str) -> None:
    repeats = rows.filter(~pl.struct(keys).is_first_distinct())
    if repeats.height:
        row = repeats.row(0, named=True)
        first_line = rows.join(repeats.head(1), on=keys, how="semi")["line"].to_list()[0]
        shown = " with ".join(f"{key} {str(row[key])[:60]!r}" for key in keys)
        raise InputError(
            f"{path}, line {row['line']}: duplicate {shown}, also on line {first_line}. {remedy}"
        )


def without_repeats(path: Source, rows: pl.DataFrame, keys: Sequence[str], remedy: str) -> pl.DataFrame:
    """Rows whose `keys` are unique. Overlapping exports repeat whole rows, which is harmless."""
    if not rows.select(keys).is_duplicated().any():
        return rows
    distinct = rows.unique(rows.drop("line").columns, keep="first", maintain_order=True)
    refuse_duplicates(path, distinct, keys, remedy)
    log.warning("%s: duplicate rows count once. Left out: %s.", path, f"{rows.height - distinct.height:,}")
    return distinct


def blank_codes(path: Source, rows: pl.DataFrame, name: str, is_code: pl.Expr) -> pl.DataFrame:
    """Turn the values of a column that stand for a gap into gaps, and say so."""
    found = rows.filter(is_code)
    if found.is_empty():
        return rows
    log.warning(
        "%s, line %s: %s %g is a code for a gap, and counts as missing. Rows like it: %s.",
        *(path, found["line"][0], name, found[name][0], f"{found.height:,}"),
    )
    return rows.with_columns(pl.when(~is_code).then(name))


def blank_outside(path: Source, rows: pl.DataFrame, name: str, limits: tuple[float, float]) -> pl.DataFrame:
    """Turn the values of a column that lie outside `limits` into gaps, and say so."""
    plausible = pl.col(name).is_between(*limits)
    found = rows.filter(~plausible)
    if found.height:
        log.warning(
            "%s, line %s: %s %g is not between %g and %g, and counts as missing. Rows like it: %s.",
            *(path, found["line"][0], name, found[name][0], *limits, f"{found.height:,}"),
        )
    return rows.with_columns(pl.when(plausible).then(name))
