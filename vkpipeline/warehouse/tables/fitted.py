"""The tables of values learnt from data: calibration, station exposure, errors and the wind index."""

from vkpipeline.warehouse.schema import STATION_ID, TURBINE_ID, Field, Table

FITTED_FOR = (
    Field("weather", "VARCHAR", "The setting `weather` that it was fitted on. It acts on no other."),
    Field("preset", "VARCHAR", "The preset that it was fitted for. It acts on no other."),
)
MEASURED_TURBINE = (
    Field("latitude", "DOUBLE", "Where the turbine stood at the fit, degrees north."),
    Field("longitude", "DOUBLE", "Degrees east."),
    Field("measured_years", "DOUBLE", "For how long its own energy was measured and fitted, years."),
)

CALIBRATION = Table(
    "calibration",
    "Parameters fitted to measured generation. They replace the method's own; empty if there are none.",
    (
        Field("parameter", "VARCHAR", "Its key under [method].", required=True),
        Field("value", "DOUBLE", "The fitted value, in that key's unit.", required=True),
        Field("fitted_from", "TIMESTAMP", "First hour of the fit, UTC.", required=True),
        Field("fitted_until", "TIMESTAMP", "End of the fit, exclusive, UTC.", required=True),
        *FITTED_FOR,
    ),
)

TURBINE_CALIBRATION = Table(
    "turbine_calibration",
    "Each turbine's factor: fitted to its own power, or from a slope across the region.",
    (
        TURBINE_ID,
        Field("speed_factor", "DOUBLE", "Multiplies the speed at its hub.", required=True),
        *MEASURED_TURBINE,
    ),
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

MEASURED_ERRORS = Table(
    "measured_errors",
    "How far each method's estimates lay from measurements. `stated_errors` has the figures to quote.",
    (
        Field("method_id", "VARCHAR", "The method from weather to power; see `methods`.", required=True),
        Field("basis", "VARCHAR", "calibration, validation, or meters for months and years.", required=True),
        Field(
            "subject",
            "VARCHAR",
            "area, district or turbine; metered_turbine and unmetered_turbine for those with and "
            "without a meter.",
            required=True,
        ),
        Field("month_error_pct", "DOUBLE", "Absolute error of the months' energy, % of the measured."),
        Field("year_error_pct", "DOUBLE", "Mean absolute error of a year's energy, %."),
        Field("spread", "DOUBLE", "For the area: scales the band of its hour; see `region_power`."),
        Field("turbines", "INTEGER", "How many turbines it was measured on, if they were measured singly."),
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

TABLES = (WIND_INDEX, MEASURED_ERRORS, CALIBRATION, TURBINE_CALIBRATION, STATION_EXPOSURE)
