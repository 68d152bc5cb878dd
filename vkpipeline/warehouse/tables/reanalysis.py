"""The tables of ERA5 and CERRA reanalysis at the grid nodes around the turbines."""

from vkpipeline.warehouse.schema import DIRECTION, HOUR, LATITUDE, LONGITUDE, Field, Table, speed
from vkpipeline.warehouse.tables.weather import GUST, PRESSURE, TEMPERATURE

NODE_ID = Field("node_id", "VARCHAR", "The grid node; see `reanalysis_nodes`.", required=True)
_VALUES = (
    HOUR,
    NODE_ID,
    Field("height_m", "FLOAT", "The delivered level nearest to 100 m, m above ground.", True, (1, 500)),
    speed("Mean speed at `height_m`"),
    DIRECTION,
    speed("Mean speed 10 m above ground", "speed_10m_ms", required=False),
    GUST,
    TEMPERATURE,
    PRESSURE,
    Field("provisional", "BOOLEAN", "From ERA5's early release, which is replaced some months later."),
)

REANALYSIS_NODES = Table("reanalysis_nodes", "The grid nodes in use.", (NODE_ID, LATITUDE, LONGITUDE))

REANALYSIS = Table(
    "reanalysis", "All loaded reanalysis as hour means, also before the home's start.", _VALUES, "hour"
)

REANALYSIS_WIND = Table(
    "reanalysis_wind", "Reanalysis wind at each grid node, as hour means.", _VALUES, "hour"
)

TABLES = (REANALYSIS_NODES, REANALYSIS, REANALYSIS_WIND)
