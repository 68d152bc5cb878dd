"""The tables of values learnt from data: calibration, station exposure, errors and the wind index."""

from vkpipeline.warehouse.schema import STATION_ID, TURBINE_ID, Field, Table

CALIBRATION = Table(
    "calibration",
    "Parameters fitted to measured generation. They replace the method's own; empty if there are none.",
    (
        Field("parameter", "VARCHAR", "Its key under [method].", required=True),
        Field("value", "DOUBLE", "The fitted value, in that key's unit.", required=True),
        Field("fitted_from", "TIMESTAMP", "First hour of the fit, UTC.", required=True),
        Field("fitted_until", "TIMESTAMP", "End of the fit, exclusive, UTC.", required=True),
    ),
)

TURBINE_CALIBRATION = Table(
    "turbine_calibration",
    "Each turbine's factor: fitted to its own power, or from a slope across the region.",
    (TURBINE_ID, Field("speed_factor", "DOUBLE", "Multiplies the speed at its hub.", required=True)),
)

STATION_EXPOSURE = Table(
    "station_exposure",
    "How sheltered each station is, learnt for each month from the year before it.",
    (
        STATION_ID,
        Field("valid_from", "TIMESTAMP", "Start of the period, UTC. It holds until the next.", required=True),
        Field("basis", "VARCHAR", "What it is learnt from: gusts, reanalysis or climate."),
        Field("gust_factor", "DOUBLE", "The hour's highest gust over its mean, above 3 m/s."),
        Field("factor", "DOUBLE", "Multiplies the speed; above 1 at a sheltered station."),
        Field("sector_factors", "DOUBLE[]", "The same for wind from 0, 30, ... 330 degrees."),
        Field("representative", "BOOLEAN", "False for a summit, or a climate unlike its neighbours'."),
    ),
    time_column="valid_from",
)

ESTIMATE_ERROR = Table(
    "estimate_error",
    "How far the estimates lay from measured generation, in the latest calibration or validation.",
    (
        Field("basis", "VARCHAR", "calibration or validation.", required=True),
        Field("area_spread", "DOUBLE", "Scales the band of the area's hour; see `region_power`.", True),
        Field("area_month_pct", "DOUBLE", "Mean error of the area's monthly energy, %."),
        Field("turbine_month_pct", "DOUBLE", "The same for single turbines, if they were measured."),
    ),
)

WIND_INDEX = Table(
    "wind_index",
    "What today's fleet makes of each day's weather, against earlier years. "
    "`vkpipeline wind-index` fills it.",
    (
        Field("day", "DATE", "The day in the home's time zone.", required=True),
        Field("energy_mwh", "DOUBLE", "Today's fleet on the long record's weather of that day, MWh.", True),
        Field(
            "normal_mwh", "DOUBLE", "Its mean for as many hours of this month in earlier years, MWh.", True
        ),
        Field("hours", "INTEGER", "Hours with weather.", required=True),
        Field("years", "INTEGER", "Earlier years in the normal, at least 5.", required=True),
        Field("basis", "VARCHAR", "stations, reanalysis or model.", required=True),
    ),
)

TABLES = (WIND_INDEX, ESTIMATE_ERROR, CALIBRATION, TURBINE_CALIBRATION, STATION_EXPOSURE)
