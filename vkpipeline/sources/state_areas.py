"""Rough bounding boxes of Germany's states, to check positions and to guess the grid operator."""

import polars as pl

from vkpipeline.common.states import STATE_NUMBERS, STATES

# Each state's bounding box (south, north, west, east), rounded outwards to a tenth of a degree, and its main
# transmission grid operator.
_AREAS = {
    "baden-wuerttemberg": (47.5, 49.8, 7.5, 10.5, "TransnetBW"),
    "bayern": (47.2, 50.6, 8.9, 13.9, "TenneT"),
    "berlin": (52.3, 52.7, 13.0, 13.8, "50Hertz"),
    "brandenburg": (51.3, 53.6, 11.2, 14.8, "50Hertz"),
    "bremen": (53.0, 53.7, 8.4, 9.0, "TenneT"),
    "hamburg": (53.3, 53.8, 9.7, 10.4, "50Hertz"),
    "hessen": (49.3, 51.7, 7.7, 10.3, "TenneT"),
    "mecklenburg-vorpommern": (53.1, 54.7, 10.5, 14.5, "50Hertz"),
    "niedersachsen": (51.2, 53.9, 6.6, 11.6, "TenneT"),
    "nordrhein-westfalen": (50.3, 52.6, 5.8, 9.5, "Amprion"),
    "rheinland-pfalz": (48.9, 51.0, 6.1, 8.6, "Amprion"),
    "saarland": (49.1, 49.7, 6.3, 7.5, "Amprion"),
    "sachsen": (50.1, 51.7, 11.8, 15.1, "50Hertz"),
    "sachsen-anhalt": (50.9, 53.1, 10.5, 13.2, "50Hertz"),
    "schleswig-holstein": (53.3, 55.1, 7.8, 11.4, "TenneT"),
    "thueringen": (50.2, 51.7, 9.8, 12.7, "50Hertz"),
}
# A position may lie this far outside its state's box, which is about 10 km or more.
_MARGIN_DEG = 0.15
OPERATORS = ("50Hertz", "Amprion", "TenneT", "TransnetBW")


def stated_state() -> pl.Expr:
    """Return an expression for a row's German state under its official name; null if not recognised.

    The state is taken from the column `state`, or else from the first two digits of `municipality_key`.
    """
    names = {spelling: name for key, name in STATES.items() for spelling in (key, name.lower())}
    numbers = {number: STATES[key] for number, key in STATE_NUMBERS.items()}
    return pl.coalesce(
        pl.col("state").str.to_lowercase().replace_strict(names, default=None),
        # Spreadsheets drop the leading zero.
        pl.col("municipality_key").str.zfill(8).str.head(2).replace_strict(numbers, default=None),
    )


def official_key() -> pl.Expr:
    """Return an expression that normalises `municipality_key` to 8 digits; null if it is not a key.

    Longer keys have the number of a municipal association in the middle, which is dropped.
    """
    digits = pl.col("municipality_key").str.replace(r"\.0$", "").str.replace_all(r"\s", "")
    padded = pl.when(digits.str.len_chars() % 2 == 1).then("0" + digits).otherwise(digits)
    return pl.when(digits.str.contains(r"^\d{7,12}$")).then(padded.str.head(5) + padded.str.tail(3))


def far_outside(state: pl.Expr) -> pl.Expr:
    """Return an expression for whether a row's position lies well outside the state named by `state`.

    That is, `latitude` and `longitude` are about 10 km or more outside the state's bounding box. Null for an
    unknown state.
    """
    south, north, west, east = (
        state.replace_strict({STATES[key]: area[side] for key, area in _AREAS.items()}, default=None)
        for side in range(4)
    )
    return ~(
        pl.col("latitude").is_between(south - _MARGIN_DEG, north + _MARGIN_DEG)
        & pl.col("longitude").is_between(west - _MARGIN_DEG, east + _MARGIN_DEG)
    )


def operator_of_region(region: str) -> str | None:
    """Return the transmission grid operator for the `--region` value `region`, or None.

    For a state it is the operator that serves most of it. A region named after an operator gives that
    operator.
    """
    if region in _AREAS:
        return _AREAS[region][4]
    return next((name for name in OPERATORS if name.lower() == region), None)


def operator_of_places(places: pl.DataFrame) -> str | None:
    """Guess the transmission grid operator of `places` from their `latitude` and `longitude`.

    Returns the operator whose states' bounding boxes contain all the places, or None unless exactly one does.
    """
    possible = []
    for name in OPERATORS:
        inside = (
            pl.col("latitude").is_between(south, north) & pl.col("longitude").is_between(west, east)
            for south, north, west, east, operator in _AREAS.values()
            if operator == name
        )
        if places.select(pl.any_horizontal(inside).all()).item():
            possible.append(name)
    return possible[0] if len(possible) == 1 else None
