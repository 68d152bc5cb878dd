"""The tables of terrain effects: how hills speed up and turn the wind at each hub."""

from vkpipeline.warehouse.schema import DIRECTION, TURBINE_ID, Field, Table, speed

_SITE = Field("site", "VARCHAR", "The site's name in vkpipeline.toml.", required=True)

TERRAIN_EFFECTS = Table(
    "terrain_effects",
    "Speed-up and turning at each hub of a terrain site, by evenly spaced wind direction.",
    (
        _SITE,
        TURBINE_ID,
        Field("sector_deg", "DOUBLE", "Direction of the undisturbed wind, degrees.", True, (0, 360)),
        Field("speed_up", "DOUBLE", "Speed at the hub over that above flat ground.", True, (0, 5)),
        Field("turning_deg", "DOUBLE", "Clockwise turn of the wind at the hub, degrees.", True, (-180, 180)),
    ),
)

LIDAR_HUB_WIND = Table(
    "lidar_hub_wind",
    "The wind of a site's LIDAR or mast, carried to each hub by terrain_effects, at the instrument's step.",
    (
        Field("time", "TIMESTAMP", "Start of the interval that the row averages, UTC.", required=True),
        _SITE,
        TURBINE_ID,
        speed("Wind speed at the hub"),
        DIRECTION,
    ),
)

TABLES = (TERRAIN_EFFECTS, LIDAR_HUB_WIND)
