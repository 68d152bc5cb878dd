"""Format a validation as text for the terminal."""

import polars as pl

from vkpipeline.common.report import table_text
from vkpipeline.pipeline.validate.scores import REGION
from vkpipeline.pipeline.validate.validation import Validation
from vkpipeline.settings.home import Home

_GROUPINGS = {"month": "By month", "level": "By estimated output level", "hour": "By hour of day (UTC)"}
_BIN_TITLES = {"month": "month", "level": "level_from_pct", "hour": "hour"}
_UNITS = (
    "Bias, MAE and RMSE are in % of capacity, the energy error in % of the measured energy. "
    "Positive means that the estimate is too high."
)


def validation_text(home: Home, validation: Validation) -> str:
    """Format the errors of estimated against measured power as text tables for the terminal.

    They are the overall scores, then the fleet's by month, output level and hour of day.
    """
    title = f"{'SYNTHETIC DATA. ' if home.settings.synthetic else ''}Validation, {validation.period}"
    parts = [title, _UNITS, _table(validation.scores.filter(grouping="overall"), pl.col("subject"))]
    for grouping, heading in _GROUPINGS.items():
        scores = validation.scores.filter(subject=REGION, grouping=grouping)
        parts += [heading, _table(scores, pl.col("bin").alias(_BIN_TITLES[grouping]))]
    if validation.stops.height:
        parts += ["Stops, and the energy that they cost", table_text(validation.stops)]
    if validation.stations.height:
        parts.append(_stations_summary(validation.stations))
    return "\n\n".join(parts)


def _table(scores: pl.DataFrame, first: pl.Expr) -> str:
    """Format the power estimate's correlation, bias, MAE, RMSE and energy error as a text table.

    `first` is the expression for the first column, which labels the rows of `scores`.
    """
    percentages = pl.col("bias_pct", "mae_pct", "rmse_pct", "energy_error_pct")
    return table_text(scores.select(first, "hours", pl.col("r").round(3), percentages.round(2)))


def _stations_summary(stations: pl.DataFrame) -> str:
    """Return one sentence with the leave-one-out bias and RMSE of all stations, weighted by their hours."""
    share = pl.col("hours") / pl.col("hours").sum()
    bias_ms, rmse_ms = stations.select(
        bias_ms=share.dot("bias_ms"), rmse_ms=share.dot(pl.col("rmse_ms") ** 2).sqrt()
    ).row(0)
    return (
        f"Leave-one-out, the wind at each of {stations.height:,} stations as estimated from the others: "
        f"bias {bias_ms:+.2f} m/s, RMSE {rmse_ms:.2f} m/s."
    )
