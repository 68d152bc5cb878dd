"""The tables of turbines and their power curves."""

from vkpipeline.warehouse.schema import LATITUDE, LONGITUDE, TURBINE_ID, Check, Field, Table

TURBINES = Table(
    "turbines",
    "Every turbine of the area that runs or once ran.",
    (
        TURBINE_ID,
        LATITUDE,
        LONGITUDE,
        Field("rated_kw", "DOUBLE", "Rated power, kW.", required=True, limits=(0, 50_000)),
        Field("hub_height_m", "DOUBLE", "Hub height above ground, m.", required=True, limits=(1, 500)),
        Field("rotor_diameter_m", "DOUBLE", "Rotor diameter, m.", required=True, limits=(0.1, 500)),
        Field("manufacturer", "VARCHAR", "The maker, as registered."),
        Field("model", "VARCHAR", "The type, as registered."),
        Field("district", "VARCHAR", "The district (Landkreis)."),
        Field("state", "VARCHAR", "The state (Bundesland)."),
        Field("place", "VARCHAR", "The municipality."),
        Field("commissioned", "DATE", "First day in operation; null if it always counts."),
        Field("decommissioned", "DATE", "First day out of operation; null while it runs."),
        Field("paused_from", "DATE", "First day of a temporary shutdown."),
        Field("paused_until", "DATE", "First day back in operation after it."),
        Field("hub_height_imputed", "BOOLEAN", "True if the hub height is a guess."),
        Field("rotor_imputed", "BOOLEAN", "True if the rotor diameter is a guess."),
        Field("curve_id", "VARCHAR", "Its curve in `power_curves`.", required=True),
        Field("curve_source", "VARCHAR", "own, windpowerlib or parametric.", required=True),
        Field("left_registry", "DATE", "The day it was last seen, if the registry no longer lists it."),
        Field("offshore", "BOOLEAN", "True for a turbine at sea."),
        Field("elevation_m", "DOUBLE", "Height of its ground above sea level, m, if your file gives it."),
        Field("farm", "VARCHAR", "The wind farm: one name for all its spellings in the registry."),
        Field("municipality_key", "VARCHAR", "The municipality's official key (AGS), 8 digits."),
        Field("eeg_id", "VARCHAR", "The registry's number of its plant in the EEG settlement."),
        Field("grid_connection", "VARCHAR", "The registry's number of its grid connection (Lokation)."),
        Field(
            "grid_operator", "VARCHAR", "The operator of the grid that it feeds. The bulk export has none."
        ),
    ),
    extra_checks=(
        Check(
            "unique_ids",
            "No id stands twice.",
            "SELECT turbine_id FROM written GROUP BY ALL HAVING count(*) > 1",
            problem="An id stands twice.",
        ),
    ),
)

# The columns of `turbines` that `planned_turbines` has too, with the same definition.
_AS_LISTED = (
    "turbine_id", "latitude", "longitude", "rated_kw", "manufacturer", "model", "district", "state",
    "place", "offshore", "elevation_m", "farm", "municipality_key", "grid_connection", "grid_operator",
)  # fmt: skip

PLANNED_TURBINES = Table(
    "planned_turbines",
    "Units of the area that are yet to be built, as listed. `vkpipeline scenario --add planned` runs them.",
    (
        *(field for field in TURBINES.fields if field.name in _AS_LISTED),
        Field("hub_height_m", "DOUBLE", "Hub height above ground, m."),
        Field("rotor_diameter_m", "DOUBLE", "Rotor diameter, m."),
        Field("planned_for", "DATE", "The day on which it is meant to start."),
    ),
)

REJECTED_TURBINES = Table(
    "rejected_turbines",
    "Registered wind units of the area that are not counted.",
    (
        Field("turbine_id", "VARCHAR", "The unit's id in the registry."),
        Field("reason", "VARCHAR", "Why it is left out.", required=True),
    ),
)

POWER_CURVES = Table(
    "power_curves",
    "The curves in use, in steady wind at an air density of 1.225 kg/m³.",
    (
        Field("curve_id", "VARCHAR", "Name of the curve.", required=True),
        Field("speed_ms", "DOUBLE", "Wind speed at the hub, m/s.", required=True),
        Field("power_fraction", "DOUBLE", "Power as a share of the rating, 0 to 1.", limits=(0, 1)),
    ),
)

ZONE_TURBINES = Table(
    "zone_turbines",
    "The turbines of the larger area that SMARD measures, if the home is calibrated on that.",
    TURBINES.fields,
)

OWN_GROUPS = Table(
    "own_groups",
    "The turbines of your own groups, from the files in the home's folder `groups`. Groups may overlap.",
    (Field("name", "VARCHAR", "The group's name: that of its file.", required=True), TURBINE_ID),
)

TABLES = (TURBINES, OWN_GROUPS, PLANNED_TURBINES, ZONE_TURBINES, REJECTED_TURBINES, POWER_CURVES)
