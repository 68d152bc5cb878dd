"""The tables of measured generation, and of the estimates' errors against measurements."""

from dataclasses import replace

from vkpipeline.warehouse.schema import HOUR, STATION_ID, TURBINE_ID, Field, Table

_PERIOD = (
    Field("period_start", "TIMESTAMP", "First scored hour, UTC.", required=True),
    Field("period_end", "TIMESTAMP", "End of the scored hours, exclusive, UTC.", required=True),
)
_HOURS = Field("hours", "INTEGER", "Hours with both an estimate and a measurement.", required=True)
_R = Field("r", "DOUBLE", "Pearson's correlation; null if either side is constant.", limits=(-1, 1))
_METHOD_ID = Field("method_id", "VARCHAR", "The method and parameters scored; see `methods`.", required=True)


def _errors(suffix: str, unit: str) -> tuple[Field, ...]:
    """Return the columns for bias, MAE and RMSE, with names that end in `suffix` and values in `unit`."""
    return (
        Field(f"bias_{suffix}", "DOUBLE", f"Mean of estimate less measurement, {unit}.", required=True),
        Field(f"mae_{suffix}", "DOUBLE", f"Mean absolute error, {unit}.", required=True),
        Field(f"rmse_{suffix}", "DOUBLE", f"Root mean square error, {unit}.", required=True),
    )


MEASURED_GENERATION = Table(
    "measured_generation",
    "Measured generation from the source under [generation]. An hour with a gap has no row.",
    (
        HOUR,
        replace(
            TURBINE_ID, description="The turbine; null for the series of the whole region.", required=False
        ),
        Field("power_mw", "DOUBLE", "Mean power, MW; slightly negative for an idle turbine.", required=True),
    ),
    time_column="hour",
)

VALIDATION_SCORES = Table(
    "validation_scores",
    "Estimated power against measured generation, from the latest validation.",
    (
        *_PERIOD,
        Field(
            "subject",
            "VARCHAR",
            "A turbine's id, or 'region' for the region's series or the sum of the measured turbines.",
            required=True,
        ),
        Field("grouping", "VARCHAR", "'overall', 'hour', 'month' or 'level'.", required=True),
        Field(
            "bin",
            "INTEGER",
            "Hour of day in UTC (0-23), month (1-12), or the lower edge of a band of estimated output "
            "(0, 10, ... 90 % of capacity); null for 'overall'.",
        ),
        _HOURS,
        *_errors("pct", "% of capacity"),
        _R,
        Field("energy_error_pct", "DOUBLE", "Estimated less measured energy, % of the measured."),
        *_errors("mw", "MW"),
        Field("overlaps_fit", "BOOLEAN", "True if the calibration saw some of these hours.", required=True),
        _METHOD_ID,
    ),
)

VALIDATION_SERIES = Table(
    "validation_series",
    "The hours behind the subject 'region' in `validation_scores`.",
    (
        HOUR,
        Field("estimated_mw", "DOUBLE", "Estimated mean power, MW.", required=True),
        Field("measured_mw", "DOUBLE", "Measured mean power, MW.", required=True),
        Field("capacity_mw", "DOUBLE", "Rated power of the turbines compared, MW.", required=True),
    ),
)

STATION_SCORES = Table(
    "station_scores",
    "Each station's wind speed as estimated from the other stations, from the latest validation.",
    (*_PERIOD, STATION_ID, _HOURS, *_errors("ms", "m/s"), _R, _METHOD_ID),
)

VALIDATION_NOTES = Table(
    "validation_notes",
    "Where the latest validation's measurements came from, and its warnings.",
    (
        Field("kind", "VARCHAR", "origin or warning.", required=True),
        Field("note", "VARCHAR", "What is said, such as measured_in_file or above_capacity.", required=True),
        Field("details", "VARCHAR", "Its names and figures, as JSON.", required=True),
    ),
)

TABLES = (MEASURED_GENERATION, VALIDATION_SCORES, VALIDATION_NOTES, VALIDATION_SERIES, STATION_SCORES)
