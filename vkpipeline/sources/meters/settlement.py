"""Read one year of the EEG settlement, and keep the energy of the given turbines.

The files have millions of rows of all technologies, so they are read in blocks. No payment is read, and plant
keys, which can hold people's names, are only hashed to match rows.
"""

import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.sources.mastr.bulk import ZIP_ERRORS
from vkpipeline.sources.meters.settlement_files import damaged, tables_in

# Smaller units are often private, so nothing of them is kept.
LEAST_RATED_KW = 100
_BLOCK_CHARACTERS = 8_000_000
# Each column, with a pattern for its title in lower case and without anything but ASCII letters.
_TITLES = {
    "numbers": r"eeg(anlage)?mastr(nr|nummer)|mastr(nr|nummer)(der)?eeg(anlage)?",
    "key": r"(eeg)?anlagenschl(ue|u)?ssel",
    "category": r"verg(ue|u)?tungskategorie",
    "energy": r"strommenge(in)?(kwh)?",
    "month": r"monat",
}


def read_settlement(files: Iterable[Path], year: int, turbines: pl.DataFrame) -> pl.DataFrame:
    """Read the metered energy of `turbines` from the `files` of one `year` of the EEG settlement.

    That is the German grid operators' list of the energy paid for, by renewable plant. `turbines` has
    turbine_id, eeg_id and rated_kw; those under 100 kW are skipped. The result has turbine_id, period ("2018"
    or "2018-03"), energy_mwh and meter_id. Turbines that are settled together share their energy evenly, and
    their lowest id is the meter_id. If a meter has energy without a month, all its rows are summed into one
    reading for the year.
    """
    names = (
        turbines.filter(pl.col("rated_kw") >= LEAST_RATED_KW)
        .select("turbine_id", name=pl.concat_list("turbine_id", "eeg_id"))
        .explode("name")
        .drop_nulls()
        .with_columns(pl.col("name").str.strip_chars().str.to_uppercase())
    )
    seen: set[tuple[int, int]] = set()
    blocks = []
    for file in files:
        try:
            for name, table in tables_in(file, seen):
                blocks += [_summed(block, names["name"]) for block in _blocks(name, table)]
        except ZIP_ERRORS as error:
            raise damaged(file, error) from None
    if not blocks:
        raise InputError(f"The settlement of {year} has no table with a column Strommenge. Check its files.")
    return _readings(_matched(pl.concat(blocks)), names, year)


def _blocks(name: str, table: IO[bytes]) -> Iterator[pl.DataFrame]:
    """Yield a CSV `table` of the EEG settlement (energy paid for, by plant) as frames of text, in chunks.

    The columns are `numbers` (the plant's ids in the MaStR registry), `key` (its EEG plant key), `category`
    (of payment), `energy` (kWh) and `month`. If the header lacks the energy or both kinds of id, yields
    nothing and logs a warning with the file's `name`.
    """
    content = io.BufferedReader(table)  # type: ignore[type-var]
    # Every cell that is used is ASCII, so one 8-bit encoding serves for UTF-8 and cp1252 alike.
    is_wide = content.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = io.TextIOWrapper(content, "utf-16" if is_wide else "latin-1")
    header = next(
        (line for line in (text.readline(10_000) for _ in range(20)) if "strommenge" in line.lower()), ""
    )
    separator = max(";\t,", key=header.count)
    titles = [re.sub("[^a-z]", "", title) for title in header.lower().split(separator)]
    places = {
        column: at
        for at, title in enumerate(titles)
        for column, known in _TITLES.items()
        if re.fullmatch(known, title)
    }
    if "energy" not in places or not {"numbers", "key"} & set(places):
        log.warning("%s has no columns Strommenge and EEG_Mastr_Nr, and is left out.", name)
        return
    # A quoted cell may hold the separator. A stray quote must spoil no more than its own cell.
    cell = rf"""(?:"(?:[^"]|"")*"|[^{separator}]*)"""
    pattern = "^" + "".join(
        f"(?:{separator if at else ''}(?<c{at}>{cell}))?"
        if at in places.values()
        else f"(?:{separator if at else ''}{cell})?"
        for at in range(max(places.values()) + 1)
    )
    while block := text.read(_BLOCK_CHARACTERS):
        lines = pl.Series("line", [block + text.readline(10_000)]).str.split("\n").explode().to_frame()
        is_quoted = pl.col("line").str.contains('"', literal=True)
        split, groups = pl.col("line").str.split(separator).list, pl.col("line").str.extract_groups(pattern)
        plain = lines.filter(~is_quoted).select(
            **{key: split.get(at, null_on_oob=True) for key, at in places.items()}
        )
        quoted = (
            lines.filter(is_quoted)
            .select(groups)
            .unnest("line")
            .rename({f"c{at}": key for key, at in places.items()})
        )
        rows = pl.concat([plain, quoted], how="diagonal").with_columns(pl.all().str.strip_chars(' "\r\t'))
        yield rows.with_columns(**{column: pl.lit("") for column in _TITLES if column not in places})


def _summed(rows: pl.DataFrame, names: pl.Series) -> pl.DataFrame:
    """Sum `rows` of the EEG settlement (energy paid for) by plant and month, for the plant ids in `names`.

    The result has `plant` (the row's ids that are in `names`, joined by newlines), `key` (a hash of its EEG
    plant key), `month` (0 for a whole year), `kwh` and `unreadable` (how many energies were no number). Rows
    with a plant key but no registry id are kept too, with `plant` empty, to be matched later.
    """
    numbers, key = (
        pl.col("numbers").fill_null("").str.to_uppercase(),
        pl.col("key").fill_null("").str.to_uppercase(),
    )
    stated = numbers.str.extract_all(r"(?:EEG|SEE)\d{12}")
    energy, month = pl.col("energy"), pl.col("month").cast(pl.Int64, strict=False)
    is_german = energy.str.contains(r",|^-?\d{1,3}(\.\d{3})+$")
    plain = (
        pl.when(is_german)
        .then(energy.str.replace_all(".", "", literal=True).str.replace(",", "."))
        .otherwise(energy)
    )
    kwh = plain.cast(pl.Float64, strict=False)
    return (
        rows.filter(~pl.col("category").fill_null("").str.contains("(?i)(FLP|SV)$"), energy != "")
        .select(
            plant=pl.concat_list(stated, numbers, key)
            .list.filter(pl.element().is_in(names.implode()))
            .list.unique()
            .list.sort(),
            is_unnamed=(stated.list.len() == 0) & (key != ""),
            key=pl.when(key != "").then(key.hash()),
            month=pl.when(month.is_between(1, 12)).then(month).otherwise(0),
            kwh=pl.when(kwh.is_finite()).then(kwh),
        )
        .filter((pl.col("plant").list.len() > 0) | pl.col("is_unnamed"))
        .group_by(pl.col("plant").list.join("\n"), "key", "month")
        .agg(pl.sum("kwh"), unreadable=pl.col("kwh").null_count())
    )


def _matched(sums: pl.DataFrame) -> pl.DataFrame:
    """Fill in each empty `plant` id in the energy table `sums` from another row with the same `key`.

    `key` is a hash of the plant's second identifier, its EEG plant key. Rows that find no match are dropped.
    Warns if the column `unreadable` counts any energy values that were no number.
    """
    named = sums.filter(pl.col("plant") != "")
    plant_of_key = named.drop_nulls("key").group_by("key").agg(pl.col("plant").min())
    rows = pl.concat(
        [named, sums.filter(plant="").drop("plant").join(plant_of_key, on="key")], how="diagonal"
    )
    if unreadable := rows["unreadable"].sum():
        log.warning(
            "The settlement has %s rows of these turbines whose Strommenge is no number. They count as 0.",
            unreadable,
        )
    return rows


def _readings(rows: pl.DataFrame, names: pl.DataFrame, year: int) -> pl.DataFrame:
    """Convert plants' energy in `year` to meter readings: turbine_id, period, energy_mwh and meter_id.

    `rows` has `plant` (registry ids joined by newlines), `month` (0 for the whole year) and `kwh`. `names`
    maps each registry id, `name`, to a `turbine_id`. Turbines that are linked by a plant share one meter,
    whose energy is split evenly among them. A period is "2018-03", or "2018" for a meter with a yearly value.
    """
    links = rows.select("plant").unique().with_columns(name=pl.col("plant").str.split("\n")).explode("name")
    links = links.join(names, on="name")
    if links.is_empty():
        return pl.DataFrame(
            schema={
                "turbine_id": pl.String,
                "period": pl.String,
                "energy_mwh": pl.Float64,
                "meter_id": pl.String,
            }
        )
    plant, turbine = (links[column].rank("dense").to_numpy() for column in ("plant", "turbine_id"))
    graph = coo_array((np.ones(len(links)), (plant, len(links) + turbine)), shape=(2 * len(links) + 1,) * 2)
    links = links.with_columns(group=connected_components(graph, directed=False)[1][plant])
    links = links.with_columns(meter_id=pl.col("turbine_id").min().over("group"))
    month = pl.col("month")
    is_yearly = ((month == 0) & (pl.col("kwh") != 0)).any() | (month == 0).all()
    period = (
        pl.when(is_yearly.over("meter_id"))
        .then(pl.lit(str(year)))
        .when(month > 0)
        .then(f"{year}-" + month.cast(pl.String).str.zfill(2))
    )
    return (
        rows.join(links.select("plant", "meter_id").unique(), on="plant")
        .with_columns(period=period)
        .drop_nulls("period")
        .group_by("meter_id", "period")
        .agg(pl.sum("kwh"))
        .join(links.select("meter_id", "turbine_id").unique(), on="meter_id")
        .select(
            "turbine_id",
            "period",
            energy_mwh=(pl.col("kwh") / 1000 / pl.len().over("meter_id", "period")).round(6),
            meter_id="meter_id",
        )
        .sort("turbine_id", "period")
    )
