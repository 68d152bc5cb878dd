"""What the method learns from data."""

from vkpipeline.warehouse.schema import Field, Table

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

TABLES = (CALIBRATION,)
