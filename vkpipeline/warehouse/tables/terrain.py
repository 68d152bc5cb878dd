"""What hills do to the wind at each hub."""

from vkpipeline.warehouse.schema import TURBINE_ID, Field, Table

TERRAIN_EFFECTS = Table(
    "terrain_effects",
    "Speed-up and turning at each hub of a terrain site, by evenly spaced wind direction.",
    (
        Field("site", "VARCHAR", "The site's name in vkpipeline.toml.", required=True),
        TURBINE_ID,
        Field("sector_deg", "DOUBLE", "Direction of the undisturbed wind, degrees.", True, (0, 360)),
        Field("speed_up", "DOUBLE", "Speed at the hub over that above flat ground.", True, (0, 5)),
        Field("turning_deg", "DOUBLE", "Clockwise turn of the wind at the hub, degrees.", True, (-180, 180)),
    ),
)

TABLES = (TERRAIN_EFFECTS,)
