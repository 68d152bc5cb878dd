"""The tables of weather stations and their measurements."""

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.warehouse.schema import (
    DIRECTION,
    HOUR,
    LATITUDE,
    LONGITUDE,
    STATION_ID,
    Check,
    Field,
    Table,
    speed,
)

# A check warns of hours in which fewer stations than this report.
FEW_STATIONS = 3
# A check warns of hours in which part of the fleet has no reporting station within this distance.
FAR_KM = 150
# A sensor counts as stuck if its speed has not changed for this many hours.
STUCK_HOURS = 6
# To detect a spike, a speed is compared with the station's own speeds in this many hours before it.
SPIKE_HOURS = 12
SPIKE = Field(
    "spike", "BOOLEAN", "True if the speed is far above the neighbours' and the station's own before."
)
STUCK = Field("stuck", "BOOLEAN", f"True if the speed has not changed for {STUCK_HOURS} hours.")

_PLACE = (
    LATITUDE,
    LONGITUDE,
    Field("elevation_m", "DOUBLE", "Height of the ground above sea level, m."),
    Field("sensor_height_m", "DOUBLE", "Anemometer above ground, m; 10 where unknown.", limits=(0.1, 500)),
)
GUST = speed("Highest gust of the hour", "gust_ms", required=False)
TEMPERATURE = Field("temperature_c", "FLOAT", "Air temperature near the ground, °C.", limits=(-95, 65))
PRESSURE = Field("pressure_hpa", "FLOAT", "Air pressure at the ground, hPa.", limits=(300, 1150))

STATIONS = Table(
    "stations",
    "The stations that were open at the home's start or later, as they last stood.",
    (
        STATION_ID,
        Field("name", "VARCHAR", "The station's name."),
        *_PLACE,
        Field("closed", "DATE", "First day after its record ended; null while it is in use."),
    ),
)

STATION_PERIODS = Table(
    "station_periods",
    "Position and sensor height by date, of closed stations too. A row holds until the station's next one.",
    (STATION_ID, Field("valid_from", "TIMESTAMP", "Start of the period, UTC.", required=True), *_PLACE),
)

OBSERVATIONS = Table(
    "observations",
    "All loaded measurements as hourly values, also those before the home's start.",
    (
        HOUR,
        STATION_ID,
        speed("Mean speed at the sensor", required=False),
        DIRECTION,
        GUST,
        TEMPERATURE,
        PRESSURE,
        *(
            Field(f"{quantity}_rank", "TINYINT", f"Precedence of the file that gave the {quantity}.")
            for quantity in ("wind", "gust", "temperature", "pressure")
        ),
    ),
    time_column="hour",
)

STATION_WIND = Table(
    "station_wind",
    "Wind as measured at each station. An hour without a measured speed has no row.",
    (
        HOUR,
        STATION_ID,
        speed("Mean speed at the sensor"),
        DIRECTION,
        GUST,
        TEMPERATURE,
        PRESSURE,
        STUCK,
        SPIKE,
    ),
    time_column="hour",
    extra_checks=(
        Check(
            "complete",
            "Every hour has a measurement.",
            "SELECT hour FROM hours ANTI JOIN written USING (hour)",
            blocking=False,
            problem="Some hours have no measurement, and stay missing.",
        ),
        Check(
            "enough_stations",
            f"At least {FEW_STATIONS} stations report in every hour.",
            f"SELECT hour, count(*) AS stations FROM written GROUP BY hour HAVING stations < {FEW_STATIONS}",
            blocking=False,
            problem=f"Too few stations (under {FEW_STATIONS}) make estimates rough. "
            "A larger margin_km may help.",
        ),
        Check(
            "stations_near",
            f"Every turbine has a reporting station within {FAR_KM} km.",
            sql_beside(__file__, "stations_near").format(far_km=FAR_KM),
            blocking=False,
            problem=f"Some turbines have no reporting station within {FAR_KM} km, "
            "so their wind comes from far away.",
        ),
        Check(
            "no_spikes",
            "No speed is a spike.",
            "SELECT hour, station_id, speed_ms FROM written WHERE spike",
            blocking=False,
            problem="Spikes are flagged. Estimates leave them out unless screen_stations is off.",
        ),
    ),
)

TABLES = (STATIONS, STATION_PERIODS, OBSERVATIONS, STATION_WIND)
