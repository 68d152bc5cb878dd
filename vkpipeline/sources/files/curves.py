"""Power curves from windpowerlib's installed files and from a user's own table.

windpowerlib's curves are © Reiner Lemoine Institut, under the Open Database License (ODbL).
"""

import csv
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.models.power.curves import BETZ_LIMIT, Curve, peak_power_coefficient, tabulate
from vkpipeline.sources.files.tabular import Column, read_table

_OWN_COLUMNS = (
    Column("model", "text"),
    Column("speed_ms", minimum=0, maximum=60),
    Column("power_kw", minimum=0, maximum=30_000),
    Column("manufacturer", "text", required=False),
    Column("rotor_diameter_m", required=False, minimum=0.3, maximum=400),
    Column("rated_kw", required=False, minimum=0.01, maximum=30_000),
)
_DETAILS = ("manufacturer", "rotor_diameter_m", "rated_kw")
_LEAST_POINTS = 3


def load_library(own_file: Path | None) -> list[Curve]:
    """The curves in `own_file`, if one is given, and those of windpowerlib that are physically possible."""
    return [*(_read_own(own_file) if own_file else []), *_read_windpowerlib()]


def _read_windpowerlib() -> list[Curve]:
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


def _read_own(path: Path) -> list[Curve]:
    rows = read_table(path, _OWN_COLUMNS)
    if rows.is_empty():
        raise InputError(f"{path} holds no curve. Give rows of model, speed_ms and power_kw.")
    rows = rows.with_columns(pl.col("model", "manufacturer").str.replace_all(r"\s+", " "))
    # People often write a curve's details on its first row alone.
    rows = rows.with_columns(pl.col(_DETAILS).forward_fill().backward_fill().over("model"))
    return [_own_curve(path, points) for points in rows.partition_by("model", *_DETAILS)]


def _own_curve(path: Path, points: pl.DataFrame) -> Curve:
    model, maker, rotor_m, rated_kw, line = points.select("model", *_DETAILS, "line").row(0)
    points = points.unique(["speed_ms", "power_kw"], keep="first").sort("speed_ms", "line")
    if (repeated := points.filter(~pl.col("speed_ms").is_first_distinct())).height:
        raise InputError(
            f"{path}, line {repeated['line'][0]}: {model!r} has a second power at "
            f"{repeated['speed_ms'][0]:g} m/s. Keep one, and put a cut-out's zero 0.1 m/s later."
        )
    where = f"{path}, line {line}: the curve of {model!r}"
    power_kw = tabulate(points["speed_ms"].to_numpy(), points["power_kw"].to_numpy())
    if points.height < _LEAST_POINTS or not power_kw.any():
        raise InputError(f"{where} is too short. Give at least {_LEAST_POINTS} speeds, some with power.")
    if rated_kw and not 0.4 <= power_kw.max() / rated_kw <= 1.2:
        raise InputError(
            f"{where} peaks at {power_kw.max():g}, but its rated_kw is {rated_kw:g}. Give both in kW."
        )
    # Twice the limit leaves room for the chords of a table with few points.
    if rotor_m and peak_power_coefficient(power_kw, rotor_m) > 2 * BETZ_LIMIT and points.height > 5:
        raise InputError(
            f"{where} gives more power than the wind carries through a rotor of {rotor_m:g} m. "
            "Check that speeds are in m/s, power is in kW and the rotor's size is its diameter."
        )
    return Curve(model, "own", power_kw, maker, rotor_m, rated_kw)
