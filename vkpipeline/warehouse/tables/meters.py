"""The tables of metered months and years, the levels fitted to them, and the correction of each hour."""

from vkpipeline.warehouse.schema import HOUR, TURBINE_ID, Field, Table
from vkpipeline.warehouse.tables.fitted import FITTED_FOR, MEASURED_TURBINE

_METER_ID = Field("meter_id", "VARCHAR", "The meter. Turbines may share one.", required=True)
_PERIOD = Field("period", "VARCHAR", "A year or a month in the home's time zone: 2018 or 2018-03.", True)
_SOURCE = Field("source", "VARCHAR", "eeg for the grid operators' settlement, or file for your own.", True)

METER_READINGS = Table(
    "meter_readings",
    "Metered energy. Rows of one source, meter and period are one reading: only their sum means anything.",
    (TURBINE_ID, _PERIOD, Field("energy_mwh", "DOUBLE", "Energy fed in, MWh."), _METER_ID, _SOURCE),
)

TURBINE_LEVELS = Table(
    "turbine_levels",
    "Each metered turbine's level. A turbine without a row takes its level from those around it.",
    (TURBINE_ID, Field("level", "DOUBLE", "Multiplies the speed at its hub, last.", True), *MEASURED_TURBINE),
)

METER_FIT = Table(
    "meter_fit",
    "One row on how `turbine_levels` was fitted; empty if it was not.",
    (
        Field("fitted_from", "TIMESTAMP", "Start of the first reading used, UTC.", required=True),
        Field("fitted_until", "TIMESTAMP", "End of the last, UTC.", required=True),
        *FITTED_FOR,
        _SOURCE,
        Field("settled_year", "INTEGER", "The year in which SMARD's series was compared with the meters."),
        Field(
            "smard_scale", "DOUBLE", "Metered over SMARD's energy in that year. Scales what is reconciled to."
        ),
    ),
)

TURBINE_PERFORMANCE = Table(
    "turbine_performance",
    "Metered beside expected energy, by meter and period, from the latest fit to meters or score on them.",
    (
        _METER_ID,
        _PERIOD,
        Field("turbine_id", "VARCHAR", "The meter's turbine; null if it has several."),
        Field("turbine_ids", "VARCHAR[]", "All its turbines.", required=True),
        Field("metered_mwh", "DOUBLE", "Metered energy, MWh.", required=True),
        Field("expected_mwh", "DOUBLE", "Energy from the weather, with the turbines' levels, MWh."),
        Field("ratio", "DOUBLE", "Metered over expected energy."),
        Field("fitted", "BOOLEAN", "True if the levels were fitted to this reading.", required=True),
        Field("problem", "VARCHAR", "Why no level can be fitted to it, such as a long stop; else null."),
    ),
)

REGION_RECONCILIATION = Table(
    "region_reconciliation",
    "The hours whose turbines were corrected with the measured generation. See `region_power`.",
    (
        HOUR,
        Field("weather_mw", "DOUBLE", "The area's power from the weather alone, MW.", required=True),
        Field(
            "correction",
            "DOUBLE",
            "The factor on the turbines' power; above 1 it tapers off towards their rating.",
            True,
        ),
        Field("weight", "DOUBLE", "1 in a measured hour; less where an earlier hour's error fades.", True),
        Field("of_zone", "BOOLEAN", "True if a larger area around the home's was measured.", required=True),
    ),
    time_column="hour",
)

TABLES = (METER_READINGS, TURBINE_LEVELS, METER_FIT, TURBINE_PERFORMANCE, REGION_RECONCILIATION)
