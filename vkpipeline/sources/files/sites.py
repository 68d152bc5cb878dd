"""Reading and validating users' lists of turbines and of weather stations."""

from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source
from vkpipeline.sources.files.plausibility import GAP_MARKS, LARGEST_MW, check_coordinates, check_ratings
from vkpipeline.sources.files.positions import DEGREES, METRES, in_degrees, position_columns
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import (
    blank_outside,
    refuse_duplicates,
    refuse_rows,
    require_rows,
    warn_of_rows,
)
from vkpipeline.sources.files.tabular.layouts import MASTR
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.tabular.titles import plain
from vkpipeline.sources.state_areas import far_outside, official_key, stated_state


def _number(name: str, *aliases: str, tolerant: bool = False) -> Column:
    return Column(name, required=False, aliases=aliases, missing_values=GAP_MARKS, tolerant=tolerant)


def _text(name: str, *aliases: str) -> Column:
    return Column(name, "text", required=False, aliases=aliases)


_TURBINE_ID = Column("turbine_id", "text")
_ID_PARTS = [_text("site_number"), _text("unit_number")]
_RATED = Column(
    "rated_kw",
    minimum=0,
    maximum=50_000,
    advice="Give kW, not W, or state the unit, as in 'rated power (W)'.",
)
_DETAILS = [
    _number("hub_height_m", "hub_height"),
    _number("rotor_diameter_m", "rotor_diameter"),
    *map(_text, ("manufacturer", "model", "district", "state", "place")),
    *(Column(name, "date", required=False) for name in ("commissioned", "decommissioned")),
    *map(_text, ("farm", "municipality_key", "offshore")),
    _number("elevation_m", tolerant=True),
    *map(_text, ("status", "eeg_id", "grid_connection", "grid_operator")),
]
_COUNTRY = _text("country")
_DUPLICATE_ID_REMEDY = "Give each its own id, or remove the row."
_OFFSHORE = {
    True: r"^(true|wahr|yes|ja|y|j|x|1|offshore|(windkraft )?auf see|see|sea)$",
    False: r"^(false|falsch|no|nein|n|0|onshore|(windkraft )?an land|land)$",
}
_STATUSES = {
    "paused": r"^(paused|vor(ü|ue)bergehend|temporarily|mothballed)",
    "planned": r"^(planned|approved|permitted|under construction|geplant|in planung|genehmigt|beantragt"
    r"|im bau|in bau|vor inbetriebnahme|im gen)",
    "shut down": r"^(shut down|decommissioned|dismantled|(endgültig |dauerhaft )?stillgelegt|abgebaut"
    r"|(zu)?rückgebaut|retired|out of (operation|service)|au(ß|ss)er betrieb|endgueltig)",
    "operating": r"^(operating|operational|in operation|active|in betrieb|aktiv)",
}
# A turbine that does not run, and of which no date says until when it did.
IDLE = pl.col("status").is_in(["shut down", "paused"]).fill_null(False) & pl.col("decommissioned").is_null()


def read_turbines(source: Source, *, or_registry: bool = False) -> pl.DataFrame:
    """Read and validate a list of turbines: one row per turbine, in the file's order.

    The columns are turbine_id, latitude, longitude and rated_kw, and these, which are null where absent or
    impossible: hub_height_m, rotor_diameter_m, manufacturer, model, district, state, place, commissioned,
    decommissioned, farm, municipality_key (8 digits), offshore (a boolean), elevation_m and status. The
    status is operating, planned, paused or shut down, or else the file's own word.

    An export of the MaStR registry is refused, or with `or_registry` read by the registry's rules.
    """
    sheet = open_sheet(source, [_TURBINE_ID, *DEGREES, *METRES, _RATED, *_DETAILS])
    table, found = sheet.table, sheet.find([_TURBINE_ID, _RATED])
    has_our_titles = "rated_kw" in found and plain(found["rated_kw"].written) == "ratedkw"
    if sheet.layout is MASTR and not (has_our_titles or table.columns):
        if or_registry:
            return _from_registry(table)
        raise InputError(
            f"{table} is an export of the registry, with its own rules. Give it as --mastr to `vkpipeline "
            "init`."
        )
    position = position_columns(sheet)
    # An authority's list has units without a position or a rating, which its user cannot fill in.
    needed = [replace(column, nullable=not has_our_titles) for column in (*position[:2], _RATED)]
    rows = read_sheet(sheet, [*_id_columns(sheet), *needed, *position[2:], *_DETAILS, _COUNTRY])
    require_rows(table, rows, "turbines")
    rows = _without_unusable(table, rows, [column.name for column in needed])
    rows = _recoded(table, rows, "municipality_key", official_key(), "an official key of 8 digits")
    rows = in_degrees(sheet, rows, position)
    rows = _with_ids(table, rows)
    refuse_duplicates(table, rows, ["turbine_id"], _DUPLICATE_ID_REMEDY)
    check_coordinates(table, rows)
    rows = blank_outside(table, rows, "hub_height_m", (1, 500))
    rows = blank_outside(table, rows, "rotor_diameter_m", (0.1, 500))
    rows = blank_outside(table, rows, "elevation_m", (-500, 9000))
    if found["rated_kw"].unit_for("power") is None:
        rows = _in_kw(table, rows)
    check_ratings(table, rows)
    refuse_rows(
        table,
        rows,
        pl.col("decommissioned") < pl.col("commissioned"),
        "decommissioned {decommissioned} is before commissioned {commissioned}. Correct one of them.",
    )
    rows = _with_labels(table, rows)
    _warn_if_outside_state(table, rows)
    return rows.select(
        "turbine_id", "latitude", "longitude", "rated_kw", *(column.name for column in _DETAILS)
    )


def _from_registry(table: Source) -> pl.DataFrame:
    """Read the built and planned onshore turbines of a table from MaStR, in the form of `read_turbines`."""
    from vkpipeline.sources.mastr.portal import read_portal
    from vkpipeline.sources.mastr.units import select_region, tally

    built, rejected, planned = select_region(read_portal(table), "germany", str(table))
    if len(reasons := rejected.filter(pl.col("reason") != "planned")["reason"]):
        log.warning("%s: units are left out: %s.", table, tally(reasons))
    planned = planned.with_columns(commissioned="planned_for", status=pl.lit("planned")).drop("planned_for")
    kinds = {"offshore": pl.Boolean, "elevation_m": pl.Float64, "status": pl.String}
    return pl.concat([built, planned, pl.DataFrame(schema=kinds)], how="diagonal")


def read_turbine_ids(source: Source) -> pl.Series:
    """Return the distinct values of a table's column `turbine_id`. A table without rows gives none."""
    rows = read_sheet(open_sheet(source, [_TURBINE_ID]), [_TURBINE_ID], quiet=True)
    return rows["turbine_id"].unique(maintain_order=True)


def without_idle(source: Source, turbines: pl.DataFrame) -> pl.DataFrame:
    """Leave out, with a warning, the turbines that are `IDLE`. Raises, naming `source`, if all are."""
    if (idle := turbines.filter(IDLE)).is_empty():
        return turbines
    finding = (
        f"{source}: turbines that are shut down or paused, with no date, make no power: {len(idle):,}, such "
        f"as {idle['turbine_id'][0][:60]!r}. For the time before, give the day in a column decommissioned."
    )
    if len(idle) == len(turbines):
        raise InputError(f"{finding} Or remove the column status.")
    log.warning("%s", finding)
    return turbines.filter(~IDLE)


def split_planned(source: Source, turbines: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Split `turbines` by their `status` into (built, planned). Raises, naming `source`, if none is built.

    Those that `without_idle` leaves out are in neither.
    """
    is_planned = pl.col("status").eq_missing("planned")
    built, planned = without_idle(source, turbines).filter(~is_planned), turbines.filter(is_planned)
    if built.is_empty():
        raise InputError(
            f"{source}: all its turbines are planned, so none makes power. Remove the column status, "
            "or give the file to `vkpipeline yield`."
        )
    if len(planned):
        log.info("%s: %s turbines are planned, and make no power.", source, f"{len(planned):,}")
    return built, planned


def read_stations(source: Source) -> pl.DataFrame:
    """Read and validate a list of weather stations: one row per station, in the file's order.

    The columns are `station_id`, `name`, `latitude`, `longitude`, `elevation_m` and `sensor_height_m`. An
    impossible height becomes null.
    """
    names = [Column("station_id", "text", aliases=("stations_id", "id")), _text("name", "station_name")]
    heights = [_number("elevation_m"), _number("sensor_height_m")]
    sheet = open_sheet(source, [*names, *DEGREES, *METRES, *heights])
    table, position = sheet.table, position_columns(sheet)
    rows = read_sheet(sheet, [*names, *position, *heights, _COUNTRY])
    require_rows(table, rows, "stations")
    refuse_duplicates(table, rows, ["station_id"], _DUPLICATE_ID_REMEDY)
    rows = in_degrees(sheet, rows, position)
    check_coordinates(table, rows)
    rows = blank_outside(table, rows, "elevation_m", (-500, 9000))
    rows = blank_outside(table, rows, "sensor_height_m", (0.1, 500))
    return rows.select("station_id", "name", "latitude", "longitude", "elevation_m", "sensor_height_m")


def note_imputed(turbines: pl.DataFrame) -> None:
    """Log how many turbines have an estimated hub height or rotor diameter in place of a listed one.

    Counts the flags `hub_height_imputed` and `rotor_imputed`. The message is a warning if either is set for
    over half of the turbines.
    """
    hubs, rotors = (int(turbines[flag].sum()) for flag in ("hub_height_imputed", "rotor_imputed"))
    if hubs or rotors:
        (log.warning if max(hubs, rotors) > len(turbines) / 2 else log.info)(
            "Of %s turbines, %s hub heights and %s rotors are missing or impossible, and are imputed.",
            *(f"{count:,}" for count in (len(turbines), hubs, rotors)),
        )


def _id_columns(sheet: Sheet) -> list[Column]:
    """Choose the columns that identify a turbine: its id, its site and unit numbers, or else a name."""
    found = sheet.find([_TURBINE_ID, *_ID_PARTS])
    if title := found.get("turbine_id"):
        return [replace(_TURBINE_ID, nullable=plain(title.written) != "turbineid")]
    if "unit_number" in found:
        return _ID_PARTS
    return [replace(_text("id", "nr", "name", "bezeichnung"), meaning="turbine_id")]


def _with_ids(table: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Give every row of a turbine list a `turbine_id`.

    It is the file's own id, or the site and unit numbers joined, or the column `id` if that is unique. A row
    that still has none is named after its latitude and longitude, with a warning; such an id stays the same
    when the list grows.
    """
    if "unit_number" in rows.columns:
        joined = pl.concat_str("site_number", "unit_number", separator="-", ignore_nulls=True)
        rows = rows.with_columns(turbine_id=pl.when(joined != "").then(joined))
    elif "id" in rows.columns:
        is_unique = not rows["id"].drop_nulls().is_duplicated().any()
        rows = rows.with_columns(turbine_id=pl.col("id") if is_unique else pl.lit(None, pl.String))
    if not (missing := rows["turbine_id"].null_count()):
        return rows
    log.warning(
        "%s: turbines without an id of their own are named after their position: %s.", table, f"{missing:,}"
    )
    place = pl.format("{}_{}", pl.col("latitude").round(5), pl.col("longitude").round(5))
    rows = rows.with_columns(spot=place).with_columns(count=pl.int_range(1, pl.len() + 1).over("spot"))
    name = pl.when(pl.col("count") == 1).then("spot").otherwise(pl.format("{}_{}", "spot", "count"))
    return rows.with_columns(pl.col("turbine_id").fill_null(name))


def _without_unusable(table: Source, rows: pl.DataFrame, needed: list[str]) -> pl.DataFrame:
    """Drop the rows with a null in a `needed` column, with a warning. Raises if that is more than half."""
    lacking = pl.any_horizontal(pl.col(needed).is_null())
    if (unusable := rows.filter(lacking)).is_empty():
        return rows
    finding = (
        f"{table}: {unusable.height:,} of {rows.height:,} turbines have no position or no rated power, "
        f"the first on line {unusable['line'][0]}."
    )
    if unusable.height > rows.height / 2:
        raise InputError(f"{finding} Fill them in, or remove these rows.")
    log.warning("%s They are left out.", finding)
    return rows.filter(~lacking)


def _in_kw(table: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Convert `rated_kw` from MW to kW if its values are too small for turbines of the listed sizes."""
    is_large = (pl.col("rotor_diameter_m").median() > 40) | (pl.col("hub_height_m").median() > 50)
    if not rows.select((pl.col("rated_kw").max() <= LARGEST_MW) & is_large).item():
        return rows
    log.warning(
        "%s: the rated power states no unit. By the turbines' sizes it is MW, and is read as MW.", table
    )
    return rows.with_columns((pl.col("rated_kw") * 1000).round(6))


def _with_labels(table: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Translate the English or German words in a turbine list's columns `offshore` and `status`.

    `offshore` becomes a boolean. `status` becomes operating, planned, paused or shut down; an unknown word
    stays.
    """

    def label(name: str, patterns: dict) -> pl.Expr:
        text = pl.col(name).str.to_lowercase()
        return pl.coalesce(
            pl.when(text.str.contains(words)).then(pl.lit(value)) for value, words in patterns.items()
        )

    rows = _recoded(table, rows, "offshore", label("offshore", _OFFSHORE), "true or false")
    return rows.with_columns(status=pl.coalesce(label("status", _STATUSES), "status"))


def _recoded(table: Source, rows: pl.DataFrame, name: str, value: pl.Expr, expected: str) -> pl.DataFrame:
    """Replace the column `name` with `value`, warning of non-empty cells that thereby become null.

    `expected` describes a valid cell, for the warning.
    """
    if (unread := rows.filter(pl.col(name).is_not_null(), value.is_null())).height:
        finding = f"{name} {unread[name][0][:60]!r} is not {expected}"
        warn_of_rows(table, unread, f"{finding}, and counts as missing.")
    return rows.with_columns(value.alias(name))


def _warn_if_outside_state(table: Source, rows: pl.DataFrame) -> None:
    """Warn of onshore turbines that lie far outside the state in their `state` or `municipality_key`."""
    if not (rows["state"].count() or rows["municipality_key"].count()):
        return
    misplaced = rows.with_columns(state=stated_state()).filter(
        far_outside(pl.col("state")), pl.col("offshore").ne_missing(True)
    )
    if misplaced.height:
        latitude, longitude, state = misplaced.select("latitude", "longitude", "state").row(0)
        finding = f"{latitude:g}, {longitude:g} lies far outside {state}"
        warn_of_rows(table, misplaced, f"{finding}, the state that the row names. Check it.")
