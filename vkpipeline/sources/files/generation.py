"""Reading measured generation from users' files: a region's series, turbines' SCADA data, or a download."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.common.times import HOUR
from vkpipeline.common.user_table import Source, as_table
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import blank_codes, require_rows, without_repeats
from vkpipeline.sources.files.tabular.columns import match_header
from vkpipeline.sources.files.tabular.layouts import GREENBYTE
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, listed, open_sheet
from vkpipeline.sources.files.tabular.titles import Title
from vkpipeline.sources.state_areas import OPERATORS

SCHEMA = pl.Schema({"hour": pl.Datetime("us"), "turbine_id": pl.String(), "power_mw": pl.Float64()})

_TIME = Column("time", "time", aliases=("timestamp", "datetime", "time_utc", "hour"))
_TURBINE_ID = Column("turbine_id", "text", aliases=("turbine",))
_PRODUCTION_TYPE = Column("production_type", "text")
_POWER_MW, _POWER_KW, _ENERGY = (
    Column(
        name,
        nullable=True,
        # An idle turbine draws a little from the grid.
        minimum=-500,
        missing_values=(-999, -999.9, -9999),
        advice="Give generation as a positive number, and leave a gap empty.",
    )
    for name in ("power_mw", "power_kw", "energy_mwh")
)
_FORECAST = re.compile(r"prognos\w*?e|prognostiziert|forecast|vorhersage|day.?ahead|intraday", re.IGNORECASE)
_KNOWN_LATER = re.compile(r"intraday|current|actual|realisiert|hochrechnung")
_NOT_WIND = re.compile(r"solar|photovoltai|offshore|onshore|load|last$|gesamt|total")


def read_generation(
    source: Source,
    *,
    site: str = "onshore",
    operator: Callable[[], str | None] = lambda: None,
    measured: bool = True,
    day_ahead: bool = False,
) -> pl.DataFrame:
    """Read generation as hourly means: sorted rows of `hour`, `turbine_id` and `power_mw`.

    `turbine_id` is null throughout for a region's series. Rows less than an hour apart are averaged, and an
    hour with a gap is left out.

    From a download with several technologies, the wind of `site` ("onshore" or "offshore") is read. From one
    with a column per grid operator, the column that `operator()` names is read, or else their sum. If
    `measured`, a file that calls itself a forecast gets a warning. With `day_ahead`, the day-ahead forecast
    is read, and never a column that was only known later.
    """
    path = as_table(source)
    hours = _complete_hours(
        path,
        _with_hour(
            path, read_power(source, site=site, operator=operator, measured=measured, day_ahead=day_ahead)
        ),
    )
    if hours.is_empty():
        raise InputError(f"{path} has no hour with values for all of its time. Give a longer record.")
    return hours


def is_power_series(source: Source, wind: Sequence[Column]) -> bool:
    """Return True if --columns names a table's power, or it has power or energy and no column of `wind`."""
    columns = [_POWER_MW, _POWER_KW, _ENERGY]
    sheet = open_sheet(source, [_TIME, *columns, *wind])
    power = sheet.find(columns)
    if not power or any(title.pinned for title in power.values()) or not sheet.find(wind):
        return bool(power)
    log.warning(
        "%s has both wind and power, and its wind is used. For its power, give --columns %s=TITLE.",
        *(source, next(iter(power))),
    )
    return False


def read_power(
    source: Source,
    *,
    site: str = "onshore",
    operator: Callable[[], str | None] = lambda: None,
    measured: bool = True,
    day_ahead: bool = False,
) -> pl.DataFrame:
    """Read generation at the file's own steps: rows of `line`, `time`, `step`, `turbine_id` and `power_mw`.

    They are sorted by turbine and time. The options are those of `read_generation`.
    """
    sheet = open_sheet(source, (_TIME, _TURBINE_ID, _POWER_MW, _ENERGY, _PRODUCTION_TYPE))
    path, keys = sheet.table, [_TURBINE_ID, _PRODUCTION_TYPE]
    keys = [column for column in keys if column.name in sheet.find(keys)]
    values = _value_columns(sheet, _TURBINE_ID in keys, site, operator, day_ahead)
    rows = read_sheet(sheet, [_TIME, *keys, *values], steps=True)
    require_rows(path, rows, "measurements")
    if measured:
        _warn_of_forecast(sheet, values)
    if _PRODUCTION_TYPE in keys:
        rows = _wind_rows(path, rows, site)
    for column in values:
        rows = blank_codes(path, rows, column.name, _is_gap_code(pl.col(column.name)))
    name = values[0].meaning or values[0].name
    rows = rows.select(
        "line",
        "time",
        "step",
        turbine_id=pl.col("turbine_id") if _TURBINE_ID in keys else pl.lit(_stated_turbine(sheet), pl.String),
        power_mw=sum(pl.col(column.name) for column in values) / pl.lit(1000 if name == "power_kw" else 1),
    )
    remedy = "The values differ: keep one row, or tell turbines apart in a column turbine_id."
    # Some exports repeat a time for other signals, with the power left empty.
    if rows["power_mw"].has_nulls():
        has_value = pl.col("power_mw").is_not_null()
        rows = rows.filter(has_value | ~has_value.any().over("turbine_id", "time"))
    rows = without_repeats(path, rows, ["turbine_id", "time"] if _TURBINE_ID in keys else ["time"], remedy)
    rows = _with_steps(path, rows.sort("turbine_id", "time"))
    if name == "energy_mwh":
        rows = rows.with_columns(pl.col("power_mw") * (HOUR / pl.col("step")))
    return rows


def _value_columns(
    sheet: Sheet, by_turbine: bool, site: str, operator: Callable[[], str | None], day_ahead: bool
) -> list[Column]:
    """Choose the columns of power or energy whose sum is the wind generation. Raises if that is unclear.

    `by_turbine` says that the table has turbine ids; `power_kw` is then preferred to `power_mw`. `site`,
    "onshore" or "offshore", picks among columns by technology. If there is a column per grid operator, the
    one that `operator()` names is chosen, or else all. `day_ahead` asks for that forecast.
    """
    found = sheet.find([_POWER_MW, _ENERGY])
    if pinned := [title for title in found.values() if title.pinned]:
        return [_column_for(pinned[0])]
    named = match_header(sheet.header, [_POWER_MW, _POWER_KW])
    if named:
        return [_POWER_KW if "power_kw" in named and (by_turbine or "power_mw" not in named) else _POWER_MW]
    amounts = [title for title in sheet.titles if _quantity(title)]
    wind = [title for title in amounts if site in title.key and "consumption" not in title.key]
    if day_ahead:
        wind = _day_ahead_titles(sheet, wind, amounts)
    else:
        wind = [
            title for title in wind if not (_FORECAST.search(title.key) or "current" in title.key)
        ] or wind
    if len({title.written for title in wind}) > 1:
        raise InputError(
            f"{sheet.table} has several columns of {site} wind: {listed([title.written for title in wind])}. "
            "Choose one with --columns power=TITLE."
        )
    if wind or found:
        return [_column_for(wind[0] if wind else next(iter(found.values())))]
    zones = {name: title for name in OPERATORS for title in amounts if title.key.startswith(name.lower())}
    if zones:
        chosen = [zones[name]] if (name := operator()) in zones else list(zones.values())
        log.warning(
            "%s has a column for each grid operator. The generation is taken to be %s. "
            "Choose another with --columns power=TITLE.",
            *(sheet.table, " + ".join(repr(title.written) for title in chosen)),
        )
        return [_column_for(title) for title in chosen]
    if [title.written.casefold() for title in amounts] == ["mw"]:
        log.warning(
            "%s has no %s column. Its column MW is taken to be %s wind alone.", sheet.table, site, site
        )
        return [_column_for(amounts[0])]
    raise InputError(
        f"{sheet.table} has no column power_mw or power_kw, and no column of {site} wind with a unit, "
        f"such as 'Wind {site.title()} [MWh]'. Its header has {sheet.shown_header}. If one is the wind's "
        "generation, name it with its unit: --columns power_mw=TITLE, power_kw=TITLE or energy_mwh=TITLE."
    )


def _day_ahead_titles(sheet: Sheet, wind: list[Title], amounts: list[Title]) -> list[Title]:
    """Return the titles of a day-ahead forecast, among those of the `wind` or else among all `amounts`.

    Raises if the wind's columns all hold values that are known only on the day itself.
    """
    early = [title for title in wind or amounts if not _KNOWN_LATER.search(title.key)]
    if (wind or amounts) and not early:
        raise InputError(
            f"{sheet.table} has no day-ahead forecast, only "
            f"{listed([title.written for title in wind or amounts])}, which would let forecasts see the "
            "future. Download the day-ahead forecast."
        )
    forecasts = [title for title in early if _FORECAST.search(title.key) and not _NOT_WIND.search(title.key)]
    named = [title for title in forecasts if "dayahead" in title.key] or forecasts
    if wind:
        return named or early
    return named if len(named) == 1 else []


def _quantity(title: Title) -> str | None:
    """Return "power" or "energy", whichever the title's unit measures, or None for any other unit."""
    units = (title.unit_for("power"), title.unit_for("energy"))
    return next((unit.quantity for unit in units if unit and unit.quantity in ("power", "energy")), None)


def _column_for(title: Title) -> Column:
    """Return a `Column` that reads exactly the column `title`, as energy in MWh or else as power in MW."""
    column = _ENERGY if _quantity(title) == "energy" else _POWER_MW
    return replace(
        column, name=f"{column.name} {title.position}", meaning=column.name, position=title.position
    )


def _wind_rows(path: Source, rows: pl.DataFrame, site: str) -> pl.DataFrame:
    """Keep the rows whose `production_type` contains `site`, such as "onshore". Raises if none does."""
    wind = rows.filter(pl.col("production_type").str.to_lowercase().str.contains(site, literal=True))
    if wind.is_empty():
        kinds = listed(rows["production_type"].unique(maintain_order=True).to_list())
        raise InputError(f"{path} has no {site} wind, only {kinds}. Download it with Wind {site.title()}.")
    return wind


def _stated_turbine(sheet: Sheet) -> str | None:
    """Return the turbine that a Greenbyte export names above its header, or None for any other file."""
    found = re.search(r"(?m)^\W*Turbine: *(.*?)[\s,;\"]*$", sheet.above)
    return found[1] if found and sheet.layout is GREENBYTE else None


def _is_gap_code(value: pl.Expr) -> pl.Expr:
    """Return an expression that is true where `value` is a missing-value code, such as -99 or 9999.

    As 9999 may be a true value, codes of nines count only if they exceed 1.5 times the largest other value.
    """
    nines = value.is_in([9999.0, 9999.9, 99999.0, 999999.0])
    return (nines & (value > 1.5 * value.filter(~nines).max())) | value.is_in([-99.0, -99.9])


def _warn_of_forecast(sheet: Sheet, values: list[Column]) -> None:
    """Warn if a table that is used as measured generation seems to be a forecast.

    Words that mean "forecast" are searched in the file's name, the text above its header, and the headers of
    `values`, the power or energy columns being read. The name counts because a forecast's header may equal
    that of the measurement.
    """
    titles = [title.written for title in sheet.find(values).values()]
    if found := _FORECAST.search(" ".join([sheet.table.path.name, sheet.above, *titles])):
        log.warning(
            "%s seems to be a forecast (it says %r), but is used as measured generation. "
            "If it is one, give the measurement (Hochrechnung, actual generation) instead.",
            *(sheet.table, found[0]),
        )


def _with_steps(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Fill the nulls in `step`, the length of each row's interval, from the spacing of the rows' times.

    A row gets the commonest time between its turbine's rows, an hour at most. That is found per day, as a
    replaced logger may have another step. Raises if all rows are more than an hour apart.
    """
    rows = rows.with_columns(distance=pl.col("time").dt.round("1s").diff().over("turbine_id"))
    distance = pl.col("distance")
    if rows.select(distance.min() > HOUR).item():
        raise InputError(
            f"{path}: its rows lie {rows['distance'].min()!s} or more apart. "
            "Give a value for every hour, or for every 10 or 15 minutes."
        )
    usual = distance.drop_nulls().mode().min()
    of_day = pl.when(pl.len() >= 6).then(usual).over("turbine_id", pl.col("time").dt.date())
    inferred = pl.min_horizontal(pl.coalesce(of_day, usual.over("turbine_id"), usual), pl.lit(HOUR))
    return rows.with_columns(step=pl.coalesce("step", inferred))


def _with_hour(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Add the column `hour`: the start of the clock hour that each row's interval overlaps most.

    An interval starts at `time` and lasts `step`. Warns, naming the file `path`, if hourly rows start off the
    hour.
    """
    time = pl.col("time")
    if (offset := rows.filter(pl.col("step") == HOUR, time.dt.round("1m").dt.minute() != 0)).height:
        log.warning(
            "%s, line %s: an hourly value starts off the hour. Each such value counts for the hour "
            "that it covers most.",
            *(path, offset["line"][0]),
        )
    return rows.with_columns(hour=(time + pl.col("step") / 2 - HOUR.resolution).dt.truncate("1h"))


def _complete_hours(path: Source, rows: pl.DataFrame) -> pl.DataFrame:
    """Average `power_mw` per hour and turbine, and drop the hours that their rows do not fully cover.

    Each row is weighted by `step`, the length of its interval. `path` names the file in the log.
    """
    seconds = pl.col("step").dt.total_seconds()
    hours = (
        rows.drop_nulls("power_mw")
        .group_by("hour", "turbine_id")
        .agg(power_mw=(pl.col("power_mw") * seconds).sum() / seconds.sum(), seconds=seconds.sum())
    )
    # The slack is for loggers whose clock jitters.
    complete = hours.filter(pl.col("seconds") >= 0.99 * HOUR.total_seconds())
    if left_out := hours.height - complete.height:
        log.info("%s: hours with a gap are left out: %s of %s.", path, f"{left_out:,}", f"{hours.height:,}")
    return (
        complete.select(SCHEMA.names()).with_columns(pl.col("power_mw").round(9)).sort("hour", "turbine_id")
    )
