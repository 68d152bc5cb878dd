"""The tables of forecasts for the next 12 or 50 hours, of their deliveries and of the trained models."""

from functools import partial

from vkpipeline.warehouse.schema import DIRECTION, HOUR, STATION_ID, TURBINE_ID, Check, Field, Table, speed

ISSUED_AT = Field(
    "issued_at", "TIMESTAMP", "End of the last hour that the forecast saw, UTC. Lead 1 starts here.", True
)
MODEL = Field("model", "VARCHAR", "default, bilstm, patchtst, persistence or weather_model.", required=True)
IN_TRAINING = Field(
    "in_training",
    "BOOLEAN",
    "True if the model or the calibration behind it was fitted on hours after the issue time.",
    required=True,
)
REPLAYED = Field(
    "replayed",
    "BOOLEAN",
    "False if it was issued on time, true if it was computed later; null if stored in format version 1.",
)
INPUTS = Field("inputs", "VARCHAR", "What it used, of stations, weather_model, measured and day_ahead.")

# A forecast is issued at the end of its partition's hour, and is not rewritten unless the user forces it.
_forecast_table = partial(Table, time_column="issued_at", offset_hours=1, is_record=True)


def _power(name: str, description: str, required: bool = False) -> Field:
    """Define a power column: in kW per turbine if `name` ends in "_kw", else in total MW."""
    if name.endswith("_kw"):
        return Field(name, "FLOAT", f"{description}, kW.", required, (0, 50_000))
    return Field(name, "DOUBLE", f"{description}, MW.", required, (0, 10_000_000))


def _ordered(name: str, low: str, high: str) -> Check:
    """Return the blocking check that the P10 column `low` does not exceed the P90 column `high`."""
    return Check(
        name, "P10 does not exceed P90.", f"FROM written WHERE {low} > {high}", problem="P10 exceeds P90."
    )


STATION_FORECAST = _forecast_table(
    "station_forecast",
    "Forecast wind at each station that reported in the last 24 hours, or that the weather model covers.",
    (
        ISSUED_AT,
        HOUR,
        STATION_ID,
        MODEL,
        speed("Forecast mean speed at the sensor"),
        DIRECTION,
        speed("The speed stays below this in 10 % of cases", "p10_ms", required=False),
        speed("The speed stays below this in half of the cases", "p50_ms", required=False),
        speed("The speed stays below this in 90 % of cases", "p90_ms", required=False),
        speed("The last measured speed, which persistence would forecast", "persistence_ms", required=False),
        IN_TRAINING,
        REPLAYED,
        INPUTS,
    ),
    extra_checks=(_ordered("band_ordered", "p10_ms", "p90_ms"),),
)

POWER_FORECAST = _forecast_table(
    "power_forecast",
    "Forecast power of each operating turbine. Leads of 13 to 48 hours are stored at every fourth hour. "
    "Kept for `keep_days` under [forecast].",
    (
        ISSUED_AT,
        HOUR,
        TURBINE_ID,
        _power("power_kw", "Forecast mean power", required=True),
        _power("p10_kw", "Measured power stays below this in 10 % of cases"),
        _power("p90_kw", "Measured power stays below this in 90 % of cases"),
        REPLAYED,
    ),
    extra_checks=(_ordered("band_ordered", "p10_kw", "p90_kw"),),
)

REGION_FORECAST = _forecast_table(
    "region_forecast",
    "Forecast power of the whole area. Its band is narrower than the sum of the turbines' bands.",
    (
        ISSUED_AT,
        HOUR,
        MODEL,
        _power("power_mw", "Forecast mean power", required=True),
        _power("p10_mw", "Measured power stays below this in 10 % of cases"),
        _power("p90_mw", "Measured power stays below this in 90 % of cases"),
        _power("capacity_mw", "Rated power of the turbines operating in that hour", required=True),
        IN_TRAINING,
        REPLAYED,
        INPUTS,
        _power("weather_mw", "The forecast from the weather alone"),
        _power("below_mw", "The band's lower half before recent misses rescaled it"),
        _power("above_mw", "The same for its upper half"),
    ),
    extra_checks=(_ordered("region_band_ordered", "p10_mw", "p90_mw"),),
)

FORECAST_MODELS = Table(
    "forecast_models",
    "Every trained forecast model, with its scores on the validation span at the end of its period.",
    (
        MODEL,
        Field("version", "INTEGER", "Counts this model's trainings in the home.", required=True),
        Field("trained_from", "TIMESTAMP", "First hour of the training period, UTC.", required=True),
        Field("trained_until", "TIMESTAMP", "End of the training period, exclusive, UTC.", required=True),
        Field("active", "BOOLEAN", "True for the version of each model that is in use.", required=True),
        Field("trained_at", "TIMESTAMP", "When it was trained, UTC."),
        Field("validated_from", "TIMESTAMP", "First hour of the validation span, UTC."),
        Field("stations", "INTEGER", "Number of stations that it was trained on."),
        Field("mae_ms", "DOUBLE", "Mean absolute error of the speed, m/s."),
        Field("rmse_ms", "DOUBLE", "Root mean square error of the speed, m/s."),
        Field(
            "direction_error_deg", "DOUBLE", "Mean angle between forecast and measured direction, degrees."
        ),
        Field("persistence_mae_ms", "DOUBLE", "Mean absolute error of persistence in the same cases, m/s."),
        Field("skill", "DOUBLE", "1 - mae_ms / persistence_mae_ms; above 0 beats persistence."),
        Field("coverage", "DOUBLE", "Share of measurements between P10 and P90; 0.8 is right."),
    ),
)

FORECAST_CORRECTIONS = Table(
    "forecast_corrections",
    "What was learnt from the home's own archive, for the stations' blend and for the area's power.",
    (
        Field("kind", "VARCHAR", "stations or area.", required=True),
        Field("trained_from", "TIMESTAMP", "First issue time that it learnt from, UTC.", required=True),
        Field("trained_until", "TIMESTAMP", "End of the hours that it learnt from, UTC.", required=True),
        Field("active", "BOOLEAN", "True if it scored better than the untrained rule, and is used.", True),
        Field("error", "DOUBLE", "Mean absolute error on held-out days: m/s, or a share of capacity."),
        Field("untrained_error", "DOUBLE", "The same for the untrained rule."),
        Field("weights", "BLOB", "Its numbers, in the safetensors format.", required=True),
    ),
)

FORECAST_DELIVERIES = Table(
    "forecast_deliveries",
    "The days whose forecast was delivered as a file. None is delivered twice, even if its file is gone.",
    (
        Field("day", "DATE", "The local day that the file forecasts.", required=True),
        Field("file", "VARCHAR", "The file's name, in the folder under [delivery].", required=True),
        Field("issued_at", "TIMESTAMP", "The forecast's issue, UTC; null if the file was there already."),
        Field("delivered_at", "TIMESTAMP", "When it was delivered, UTC.", required=True),
    ),
)

TABLES = (
    FORECAST_DELIVERIES,
    FORECAST_CORRECTIONS,
    STATION_FORECAST,
    POWER_FORECAST,
    REGION_FORECAST,
    FORECAST_MODELS,
)
