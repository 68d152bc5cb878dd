"""A validation as text for the terminal."""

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
_SYNTHETIC = "SYNTHETIC DATA"


def validation_text(home: Home, validation: Validation) -> str:
    parts = [_title(home, validation), _UNITS, table_text(_overall(validation))]
    for grouping, heading in _GROUPINGS.items():
        parts += [heading, table_text(_grouped(validation, grouping))]
    if validation.stations.height:
        parts.append(_stations_summary(validation.stations))
    return "\n\n".join(parts)


def _title(home: Home, validation: Validation) -> str:
    return f"{f'{_SYNTHETIC}. ' if home.settings.synthetic else ''}Validation, {validation.period}"


def _shown(scores: pl.DataFrame, first: pl.Expr) -> pl.DataFrame:
    percentages = pl.col("bias_pct", "mae_pct", "rmse_pct", "energy_error_pct")
    return scores.select(first, "hours", pl.col("r").round(3), percentages.round(2))


def _overall(validation: Validation) -> pl.DataFrame:
    return _shown(validation.scores.filter(grouping="overall"), pl.col("subject"))


def _grouped(validation: Validation, grouping: str) -> pl.DataFrame:
    scores = validation.scores.filter(subject=REGION, grouping=grouping)
    return _shown(scores, pl.col("bin").alias(_BIN_TITLES[grouping]))


def _stations_summary(stations: pl.DataFrame) -> str:
    share = pl.col("hours") / pl.col("hours").sum()
    bias_ms, rmse_ms = stations.select(
        bias_ms=share.dot("bias_ms"), rmse_ms=share.dot(pl.col("rmse_ms") ** 2).sqrt()
    ).row(0)
    return (
        f"Leave-one-out, the wind at each of {stations.height:,} stations as estimated from the others: "
        f"bias {bias_ms:+.2f} m/s, RMSE {rmse_ms:.2f} m/s."
    )
