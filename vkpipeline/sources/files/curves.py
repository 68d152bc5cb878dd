"""Power curves from windpowerlib's installed files and from a user's own table.

windpowerlib's curves are © Reiner Lemoine Institut, under the Open Database License (ODbL).
"""

import csv
import re
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.common.user_table import Source, UserTable, as_table
from vkpipeline.models.power.curves import (
    BETZ_LIMIT,
    STANDARD_DENSITY_KG_M3,
    Curve,
    peak_power_coefficient,
    tabulate,
)
from vkpipeline.sources.files.tabular import Column
from vkpipeline.sources.files.tabular.checks import refuse_rows
from vkpipeline.sources.files.tabular.notes import missing_columns
from vkpipeline.sources.files.tabular.reader import read_sheet
from vkpipeline.sources.files.tabular.sheets import Sheet, open_sheet
from vkpipeline.sources.files.tabular.titles import Title
from vkpipeline.sources.files.tabular.units import UNITS

_MOST_KW = 30_000
_MODEL = Column("model", "text")
_SPEED = Column("speed_ms", aliases=("speed", "v", "v_ms"), minimum=0, maximum=60)
# A measured curve can be negative, as an idle turbine draws power.
_POWER = Column("power_kw", minimum=-500, maximum=_MOST_KW)
_ANY_POWER = replace(_POWER, aliases=("power", "leistung", "value"))
_DETAIL_COLUMNS = (
    Column("manufacturer", "text", required=False),
    Column("rotor_diameter_m", required=False, minimum=0.3, maximum=400),
    Column("rated_kw", required=False, minimum=0.01, maximum=_MOST_KW),
)
_DETAILS = ("manufacturer", "rotor_diameter_m", "rated_kw")
# The width that a vertical step of a curve is given.
_STEP_MS = 0.1
_LEAST_POINTS = 3


def load_library(own: Source | None) -> list[Curve]:
    """Load the user's power curves from the file or folder `own`, if given, followed by windpowerlib's.

    Curves of windpowerlib that exceed the Betz limit are left out.
    """
    tables = [] if own is None else [as_table(own)]
    if tables and tables[0].frame is None:
        tables = [replace(tables[0], name=file) for file in curve_files(tables[0].path)]
    return [*(curve for table in tables for curve in _read_own(table)), *_read_windpowerlib()]


def curve_files(path: Path) -> list[Path]:
    """Return the power-curve files in the folder `path`, or `[path]` if it is not a folder."""
    if not path.is_dir():
        return [path]
    endings = (".csv", ".xlsx", ".parquet", ".wtg", ".yaml", ".yml")
    files = sorted(file for file in path.glob("[!.~]*") if file.suffix.lower() in endings)
    if not files:
        raise InputError(f"{path} holds no curve. Put files that end in {', '.join(endings)} into it.")
    return files


@cache
def _read_windpowerlib() -> list[Curve]:
    """Read the power curves installed with windpowerlib, except those that exceed the Betz limit."""
    # Importing the package would bring in pandas, for the sake of two small files.
    spec = find_spec("windpowerlib")
    if spec is None or spec.origin is None:
        raise VkpipelineError("The power curves are missing. Run: pip install windpowerlib")
    folder = Path(spec.origin).parent / "oedb"
    types = {row["turbine_type"]: row for row in _rows(folder / "turbine_data.csv")}
    curves = []
    for row in _rows(folder / "power_curves.csv"):
        model = row.pop("turbine_type")
        facts = types[model]
        speed_ms, power_w = np.array(sorted((float(key), float(cell)) for key, cell in row.items() if cell)).T
        power_kw, rotor_m = tabulate(speed_ms, power_w / 1000), float(facts["rotor_diameter"])
        # A few curves are shifted to lower winds, and take more from the air than any rotor can.
        if peak_power_coefficient(power_kw, rotor_m) <= BETZ_LIMIT:
            rated_kw, maker = float(facts["nominal_power"]) / 1000, facts["manufacturer"]
            curves.append(Curve(model, "windpowerlib", power_kw, maker, rotor_m, rated_kw, facts["name"]))
    return curves


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _read_own(path: UserTable) -> list[Curve]:
    """Read all power curves in one of the user's tables. Negative power counts as 0."""
    rows = _points(open_sheet(path, (_MODEL, _SPEED, _ANY_POWER, *_DETAIL_COLUMNS)))
    if rows.is_empty():
        raise InputError(f"{path} holds no curve. Give rows of model, speed_ms and power_kw.")
    if idle := (rows["power_kw"] < 0).sum():
        log.info("%s: negative power, which an idle turbine draws, counts as 0. Points: %s.", path, idle)
    rows = rows.with_columns(
        pl.col("power_kw").clip(0), pl.col("model", "manufacturer").str.replace_all(r"\s+", " ")
    )
    # People often write a curve's details on its first row alone.
    rows = rows.with_columns(pl.col(_DETAILS).forward_fill().backward_fill().over("model"))
    return [_own_curve(path, points) for points in rows.partition_by("model", *_DETAILS)]


def _points(sheet: Sheet) -> pl.DataFrame:
    """Read a table of power curves into one row per point of a curve.

    The columns are `model`, `speed_ms`, `power_kw`, and the optional `manufacturer`, `rotor_diameter_m` and
    `rated_kw`. The table may have a row per point, a column per speed, a column per air density or a column
    per model.
    """
    found = sheet.find([_MODEL, _SPEED, _ANY_POWER])
    model = replace(_MODEL, required="model" in found)
    numbered = {title: number for title in sheet.titles if (number := _number_in(title)) is not None}
    densities = {title: number for title, number in numbered.items() if 0.8 <= number <= 1.5}
    if "speed_ms" not in found and "model" in found and len(numbered) >= _LEAST_POINTS:
        # A row for each model and a column for each speed, as windpowerlib has it.
        rows = _stacked(sheet, [model], {title: {"speed_ms": speed} for title, speed in numbered.items()})
    elif "speed_ms" not in found:
        raise missing_columns(sheet, [_SPEED])
    elif densities and not ("power_kw" in found and found["power_kw"].pinned):
        title = min(densities, key=lambda title: abs(densities[title] - STANDARD_DENSITY_KG_M3))
        log.info(
            "%s: the column for %g kg/m³ is used, scaled to standard density.", sheet.table, densities[title]
        )
        stretch = (densities[title] / STANDARD_DENSITY_KG_M3) ** (1 / 3)
        rows = _stacked(sheet, [model, _SPEED], {title: {}}).with_columns(pl.col("speed_ms") * stretch)
    elif "power_kw" in found and found["power_kw"].unit_for("power"):
        rows = read_sheet(sheet, [model, _SPEED, _ANY_POWER, *_DETAIL_COLUMNS])
    elif "power_kw" in found:
        rows = _stacked(sheet, [model, _SPEED], {found["power_kw"]: {}})
    else:
        # A column for each model.
        others = [title for title in sheet.titles if title != found["speed_ms"] and title.unit_for("power")]
        names = {title: re.sub(r"[\s_]*[(\[]?[kM]?W[)\]]?$", "", title.written) for title in others}
        models = {title: {"model": name} for title, name in names.items() if _is_power(title)}
        if "model" in found or not models:
            raise missing_columns(sheet, [_POWER])
        rows = _stacked(sheet, [_SPEED], models)
    if rows.height and not rows["model"].count():
        stated = re.search(r"(?im)^\W*(?:model|turbine(?: type)?|typ)\s*[:;,\t]\W*([^\n;,\t]+)", sheet.above)
        name = stated[1].strip() if stated else sheet.table.path.stem
        log.info("%s has no column model, so its curve is named %r.", sheet.table, name)
        rows = rows.with_columns(model=pl.lit(name))
    return rows


def _number_in(title: Title) -> float | None:
    """Return the wind speed or air density that a column header of a power-curve table states, or None.

    "12.5" gives the speed 12.5, and "1.225 kg/m³" the density 1.225.
    """
    found = re.fullmatch(r"(\d\d?(?:[.,]\d+)?)|.*?(\d[.,]\d+) ?kg/m.*", title.written)
    is_power = title.unit is None or title.unit.quantity in ("power", "length")
    return float((found[1] or found[2]).replace(",", ".")) if found and is_power else None


def _is_power(title: Title) -> bool:
    """Return whether a column title can head a turbine model's power curve.

    It must have a power unit and a name other than Cp, Ct or "rated".
    """
    unit = title.unit_for("power")
    return bool(unit and unit.quantity == "power" and title.key not in ("cp", "ct", "rated", ""))


def _stacked(sheet: Sheet, shared: list[Column], powers: dict[Title, dict]) -> pl.DataFrame:
    """Read a power-curve table with several power columns into one row per non-empty power cell.

    The keys of `powers` are the headers of those columns. Each maps to the constant columns that its rows
    get, such as {"model": "E-82"}. `shared` are further columns to read, which are repeated for each power
    column. The power is returned in `power_kw`. If no unit is stated and a value exceeds 30,000, all are read
    as W.
    """
    columns = [
        Column(
            f"power {title.position}",
            nullable=True,
            meaning="power_kw",
            position=title.position,
            minimum=-50_000,
        )
        for title in powers
    ]
    wide = read_sheet(sheet, [*shared, *columns, *_DETAIL_COLUMNS])
    names = [column.name for column in columns]
    rows = pl.concat(
        wide.select(pl.exclude(names), power_kw=name, **{key: pl.lit(value) for key, value in values.items()})
        for name, values in zip(names, powers.values(), strict=True)
    ).drop_nulls("power_kw")
    if not any(title.unit_for("power") for title in powers) and (rows["power_kw"] > _MOST_KW).any():
        log.warning("%s: the power states no unit. It is too large for kW, and is read as W.", sheet.table)
        rows = rows.with_columns(power_kw=UNITS["w"].to(UNITS["kw"], rows["power_kw"]))
    refuse_rows(
        sheet.table, rows, pl.col("power_kw") > _MOST_KW, "{power_kw:g} kW is too much. Check its unit."
    )
    return rows


def _own_curve(path: Source, points: pl.DataFrame) -> Curve:
    """Build the power curve of one turbine model from `points`, its rows in the user's file `path`.

    Raises InputError for two powers at one speed, fewer than 3 points, no power at all, or a peak that does
    not fit the rated power or the rotor's size.
    """
    model, maker, rotor_m, rated_kw, line = points.select("model", *_DETAILS, "line").row(0)
    points = points.unique(["speed_ms", "power_kw"], keep="first")
    # A second point of 0 kW at the first or last speed with power is a step, at the cut-in or the cut-out.
    speed, running = pl.col("speed_ms"), pl.col("speed_ms").filter(pl.col("power_kw") > 0)
    side = (speed == running.max()).cast(pl.Int8) - (speed == running.min()).cast(pl.Int8)
    shift_ms = (_STEP_MS * side * (pl.col("power_kw") <= 0)).fill_null(0)
    points = points.with_columns((speed + shift_ms).round(9))
    points = points.unique(["speed_ms", "power_kw"], keep="first").sort("speed_ms", "line")
    if (repeated := points.filter(~pl.col("speed_ms").is_first_distinct())).height:
        raise InputError(
            f"{path}, line {repeated['line'][0]}: {model!r} has a second power at "
            f"{repeated['speed_ms'][0]:g} m/s. Keep one."
        )
    where = f"{path}, line {line}: the curve of {model!r}"
    power_kw = tabulate(points["speed_ms"].to_numpy(), points["power_kw"].to_numpy())
    if points.height < _LEAST_POINTS or not power_kw.any():
        raise InputError(f"{where} is too short. Give at least {_LEAST_POINTS} speeds, some with power.")
    if rated_kw and not 0.4 <= power_kw.max() / rated_kw <= 1.2:
        raise InputError(
            f"{where} peaks at {power_kw.max():g}, but its rated_kw is {rated_kw:g}. Give both in kW."
        )
    # Allow twice the Betz limit, as linear interpolation between few points overstates the power.
    if rotor_m and peak_power_coefficient(power_kw, rotor_m) > 2 * BETZ_LIMIT and points.height > 5:
        raise InputError(
            f"{where} gives more power than the wind carries through a rotor of {rotor_m:g} m. "
            "Check that speeds are in m/s, power is in kW and the rotor's size is its diameter."
        )
    return Curve(model, "own", power_kw, maker, rotor_m, rated_kw)
