"""Choose each turbine's power curve."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl
from rapidfuzz import fuzz

from vkpipeline.common.progress import log
from vkpipeline.models.power.curves import SPEEDS_MS, Curve, specific_power_w_m2
from vkpipeline.models.power.parametric import parametric_curves

ROTOR_TOLERANCE_M = 2.0
RATING_TOLERANCE = 0.10
NAME_SCORE = 85
SPECIFIC_POWER_STEP_W_M2 = 5

# One product line, sold under several company names.
_MAKERS = {
    "adwen": "adwen|areva|multibrid",
    "enercon": "enercon",
    "eno": "eno",
    "ge": "ge|general electric|enron|tacke",
    "nordex": "nordex",
    "senvion": "senvion|repower",
    "siemens": "siemens|bonus|an windenergie",
    "vensys": "vensys",
    "vestas": "vestas",
}
_NO_MAKER = {"", "sonstige", "unbekannt", "unknown", "other", "na"}


class _Design(NamedTuple):
    """The properties of a turbine that decide its curve. Turbines with equal ones are matched only once."""

    manufacturer: str | None
    model: str | None
    rated_kw: float
    rotor_diameter_m: float
    rotor_imputed: bool


def assign_curves(turbines: pl.DataFrame, library: Sequence[Curve]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Choose each turbine's power curve. Return `turbines` with curve_id and curve_source, and the curves.

    Every turbine needs a rotor diameter. The curves come as `curve_id, speed_ms, power_fraction` on
    `SPEEDS_MS`. A turbine's power is `rated_kw * power_fraction`. The user's own curves in `library` are
    tried first, then windpowerlib's, then a generic one for the rating per swept area.
    """
    flagged = turbines if "rotor_imputed" in turbines else turbines.with_columns(rotor_imputed=False)
    designs = [_Design(*row) for row in flagged.select(_Design._fields).iter_rows()]
    own = [curve for curve in library if curve.source == "own"]
    public = [curve for curve in library if curve.source != "own"]

    labels: dict[_Design, tuple[str, str]] = {}
    fractions: dict[str, np.ndarray] = {}
    unused = dict.fromkeys(own)
    for design in dict.fromkeys(designs):
        curve = _by_exact_name(design, own) or _nearest(design, own) or _nearest(design, public)
        if curve is None:
            labels[design] = _add_parametric(design, fractions), "parametric"
        else:
            labels[design] = _add_listed(design, curve, fractions), curve.source
            unused.pop(curve, None)
    for curve in unused:
        log.warning("Your curve %r fits no turbine: compare its model, maker, rotor and kW.", curve.model)

    assigned = turbines.with_columns(
        curve_id=pl.Series([labels[design][0] for design in designs], dtype=pl.String),
        curve_source=pl.Series([labels[design][1] for design in designs], dtype=pl.String),
    )
    return assigned, _long_table(fractions)


def _add_parametric(design: _Design, fractions: dict[str, np.ndarray]) -> str:
    """Store a generic power curve for the rating per swept area of the turbine `design`. Return its id.

    `fractions` maps curve ids to power as a share of the rating by wind speed, and gains the curve unless it
    has it already.
    """
    steps = float(specific_power_w_m2(design.rated_kw, design.rotor_diameter_m)) / SPECIFIC_POWER_STEP_W_M2
    specific = max(round(steps), 1) * SPECIFIC_POWER_STEP_W_M2
    curve_id = f"parametric:{specific} W/m2"
    if curve_id not in fractions:
        fractions[curve_id] = parametric_curves(specific)[0]
    return curve_id


def _add_listed(design: _Design, curve: Curve, fractions: dict[str, np.ndarray]) -> str:
    """Store a power `curve` in `fractions` under a new curve id, and return that id.

    Its power is divided by its own rated power, or, if it states none, by that of the turbine `design`.
    """
    # With no rating to scale from, a user's kW are taken as written.
    rating_kw = curve.rated_kw or design.rated_kw
    curve_id = f"{curve.source}:{curve.model}"
    if curve.source == "own":
        rotor = f"{curve.rotor_diameter_m:g} m" if curve.rotor_diameter_m else None
        curve_id = ", ".join(filter(None, [curve_id, curve.manufacturer, rotor, f"{rating_kw:g} kW"]))
    fractions[curve_id] = np.clip(curve.power_kw / rating_kw, 0, 1)
    return curve_id


def _long_table(fractions: dict[str, np.ndarray]) -> pl.DataFrame:
    ids = sorted(fractions)
    return pl.DataFrame(
        {
            "curve_id": pl.Series([name for name in ids for _ in SPEEDS_MS], dtype=pl.String),
            "speed_ms": np.tile(SPEEDS_MS, len(ids)),
            "power_fraction": np.array([fractions[name] for name in ids], float).ravel(),
        }
    )


def _by_exact_name(design: _Design, curves: Sequence[Curve]) -> Curve | None:
    """Return the power curve in `curves` with the model name of the turbine `design`, or None.

    Case and punctuation are ignored. The makers must agree if both are known. The curve's rating may be 40 to
    160 % of the turbine's, as it may describe a derated mode. Of several, the closest in rating and rotor
    wins.
    """
    fitting = [
        curve
        for curve in curves
        if _compact(curve.model) == _compact(design.model)
        and _same_maker(design, curve)
        and 0.4 <= curve.nominal_kw / design.rated_kw <= 1.6
    ]
    return min(fitting, key=lambda curve: _distance(design, curve), default=None)


def _nearest(design: _Design, curves: Sequence[Curve]) -> Curve | None:
    """Return the power curve in `curves` closest in rating and rotor to the turbine `design`, or None.

    Candidates have a rating within 10 %, and the same maker if both are known. Those with the same rotor
    diameter are used; if there are none, those with a similar model name.
    """
    candidates = [
        curve
        for curve in curves
        if abs(design.rated_kw - curve.nominal_kw) <= RATING_TOLERANCE * curve.nominal_kw
        and _same_maker(design, curve)
    ]
    fitting = [curve for curve in candidates if _same_rotor(design, curve)]
    fitting = fitting or [curve for curve in candidates if _similar_name(design, curve)]
    return min(fitting, key=lambda curve: _distance(design, curve), default=None)


def _distance(design: _Design, curve: Curve) -> tuple[float, float, str]:
    """Return a sort key that puts first the power `curve` that best suits the turbine `design`.

    The key is (size mismatch, minus the similarity of the model names from 0 to 100, the curve's model name).
    The mismatch is the relative difference in rated power plus twice that in rotor diameter.
    """
    rotor_m = curve.rotor_diameter_m or design.rotor_diameter_m
    size = abs(design.rated_kw / curve.nominal_kw - 1) + 2 * abs(design.rotor_diameter_m / rotor_m - 1)
    likeness = max(fuzz.ratio(_compact(design.model), name) for name in _names(curve))
    # The order of the names puts a plain type before its variants.
    return size, -likeness, curve.model


def _same_rotor(design: _Design, curve: Curve) -> bool:
    if design.rotor_imputed or curve.rotor_diameter_m is None:
        return False
    return abs(design.rotor_diameter_m - curve.rotor_diameter_m) <= ROTOR_TOLERANCE_M


def _similar_name(design: _Design, curve: Curve) -> bool:
    """True if the turbine's model name resembles the curve's, and their rotors do not differ by over 10 %.

    V80 and V90 look alike but are different types, so the number that names the series must agree exactly.
    """
    stated_rotor_m = None if design.rotor_imputed else design.rotor_diameter_m
    if stated_rotor_m and curve.rotor_diameter_m and abs(stated_rotor_m / curve.rotor_diameter_m - 1) > 0.1:
        return False
    series = re.findall(r"\d{2,}", curve.model)[:1]
    model = _compact(design.model)
    if not model or not set(series) <= set(re.findall(r"\d+", design.model or "")):
        return False
    if not series:
        return fuzz.ratio(model, _compact(curve.model)) >= NAME_SCORE and (
            re.findall(r"\d", model) == re.findall(r"\d", curve.model)
        )
    stem = _compact(curve.model[: curve.model.index(series[0])] + series[0])
    return any(fuzz.partial_ratio(model, name) >= NAME_SCORE for name in (stem, *_names(curve)))


def _names(curve: Curve) -> list[str]:
    return [_compact(name) for name in (curve.model, curve.trade_name) if name]


@lru_cache(maxsize=4096)
def _compact(name: str | None) -> str:
    return re.sub(r"[\W_]", "", (name or "").lower()).replace("gridstreamer", "gs")


def _same_maker(design: _Design, curve: Curve) -> bool:
    ours, theirs = _maker(design.manufacturer, design.model), _maker(curve.manufacturer, curve.model)
    return ours is None or theirs is None or ours == theirs


@lru_cache(maxsize=4096)
def _maker(manufacturer: str | None, model: str | None) -> str | None:
    """Return one lower-case name for a turbine's maker under all its company names, or None if unknown.

    REpower gives "senvion", for example. Without a `manufacturer`, it is looked for in a `model` such as
    "Vestas V90".
    """
    stated = _compact(manufacturer) not in _NO_MAKER
    text = ((manufacturer if stated else model) or "").lower()
    for maker, spellings in _MAKERS.items():
        if re.search(rf"(?<![a-z])({spellings})(?![a-z])", text):
            return maker
    return re.findall(r"[^\W_]+", text)[0] if stated else None
