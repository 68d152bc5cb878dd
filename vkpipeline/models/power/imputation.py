"""Fill in the hub heights and rotors that a fleet lacks or states impossibly."""

import math

import polars as pl

TYPICAL_SPECIFIC_POWER_W_M2 = 350.0
SMALL_TURBINE_KW = 100.0
HIGHEST_HUB_M = 320.0
# The ratings in one class differ by a fifth at most.
RATING_CLASS_RATIO = 1.2

_RATED, _ROTOR, _HUB = pl.col("rated_kw"), pl.col("rotor_diameter_m"), pl.col("hub_height_m")


def complete_fleet(frame: pl.DataFrame) -> pl.DataFrame:
    """The fleet with every rotor and hub height given, flagged in `rotor_imputed` and `hub_height_imputed`.

    A missing or implausible value becomes the median of the same model in the fleet, else of turbines
    of a similar rating, else follows a general relation. Rows keep their order, and none is dropped.
    """
    frame = frame.with_columns(_ROTOR.cast(pl.Float64), _HUB.cast(pl.Float64))
    frame = frame.with_columns(pl.when(_plausible_rotor()).then(_ROTOR))
    typical_rotor_m = (1000 * _RATED / TYPICAL_SPECIFIC_POWER_W_M2 * 4 / math.pi).sqrt()
    frame = _fill(frame, "rotor_diameter_m", "rotor_imputed", typical_rotor_m)

    # A guessed rotor may be too large, so it is weaker evidence against a stated hub.
    lowest_hub_m = _ROTOR * pl.when(pl.col("rotor_imputed")).then(0.35).otherwise(0.5)
    frame = frame.with_columns(pl.when(_HUB.is_between(lowest_hub_m, HIGHEST_HUB_M, "right")).then(_HUB))
    # Follows the medians of Germany's onshore fleet: 67 m for a 44 m rotor, 127 m for a 116 m one.
    frame = _fill(frame, "hub_height_m", "hub_height_imputed", 5.5 * _ROTOR**0.66)
    clear_of_ground = pl.max_horizontal(_HUB, (0.65 * _ROTOR).round(1))
    return frame.with_columns(
        hub_height_m=pl.when(pl.col("hub_height_imputed")).then(clear_of_ground).otherwise(_HUB)
    )


def _plausible_rotor() -> pl.Expr:
    """Return an expression that is true where the rotor's diameter is plausible for the rating.

    Large turbines have 150 to 650 W/m2; a radius entered as the diameter gives four times that.
    """
    specific = 1000 * _RATED / (math.pi / 4 * _ROTOR**2)
    small = _RATED < SMALL_TURBINE_KW
    return (_ROTOR > 0) & (specific.is_between(80, 850) | (small & specific.is_between(30, 2000)))


def _fill(frame: pl.DataFrame, name: str, flag: str, general: pl.Expr) -> pl.DataFrame:
    """Fill the nulls in the column `name` of the turbines in `frame`, and mark them in a new column `flag`.

    A null becomes the median over turbines of the same model and a similar rating, else over all of a similar
    rating, else the value of the fallback formula `general`.
    """
    value = pl.col(name)
    model = pl.col("model").cast(pl.String).str.to_lowercase().str.replace_all(r"[\W_]", "")
    rating_class = _RATED.log(RATING_CLASS_RATIO).round()
    # The class keeps apart unlike turbines that share a placeholder such as "unknown".
    same_model = pl.when(model != "").then(value.median().over(model, rating_class))
    guess = pl.coalesce(same_model, value.median().over(rating_class), general).round(1)
    return frame.with_columns(value.fill_null(guess), value.is_null().alias(flag))
