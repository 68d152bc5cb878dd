"""The tables of wind forecasts from numerical weather models."""

from dataclasses import replace

from vkpipeline.warehouse.schema import DIRECTION, HOUR, LATITUDE, LONGITUDE, Field, Table, speed

_POINT = Field("station_id", "VARCHAR", "The model's point; see `model_points`.", required=True)
_ISSUED_AT = Field("issued_at", "TIMESTAMP", "When the run was available, UTC.", required=True)
_LEVELS = (
    Field("height_m", "FLOAT", "The delivered level nearest to 100 m, m above ground.", True, (1, 500)),
    speed("Speed at `height_m`"),
    DIRECTION,
    speed("Speed 10 m above ground", "speed_10m_ms", required=False),
)

MODEL_POINTS = Table(
    "model_points",
    "The places that the weather model forecasts for.",
    (replace(_POINT, description="Its id in the model or your file."), LATITUDE, LONGITUDE),
)

MODEL_WIND = Table(
    "model_wind",
    "Every run of the weather model that was loaded, up to three days ahead.",
    (
        _ISSUED_AT,
        Field("time", "TIMESTAMP", "The instant that the values are valid for, UTC.", required=True),
        _POINT,
        *_LEVELS,
        speed("Highest gust of the hour before", "gust_ms", required=False),
        speed("The model's own expected error", "spread_ms", required=False),
    ),
)

MODEL_HOURS = Table(
    "model_hours",
    "The weather model's freshest values as hour means.",
    (HOUR, _POINT, *_LEVELS),
    time_column="hour",
)

MODEL_FILES = Table(
    "model_files",
    "Which of your weather model's files gave which run and place. A changed file replaces those.",
    (
        Field("path", "VARCHAR", "The file, relative to the setting `weather_model`.", required=True),
        _ISSUED_AT,
        _POINT,
        replace(LATITUDE, description="Degrees north, if the file states it.", required=False),
        replace(LONGITUDE, description="Degrees east, if the file states it.", required=False),
    ),
)

TABLES = (MODEL_POINTS, MODEL_WIND, MODEL_HOURS, MODEL_FILES)
