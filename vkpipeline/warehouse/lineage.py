"""All that each hour of a table is computed from, besides its method."""

from typing import NamedTuple

from vkpipeline.warehouse.models import all_models, stored_inputs
from vkpipeline.warehouse.period_log import EXPOSURE, FLEET
from vkpipeline.warehouse.tables.weather import SPIKE_HOURS, STUCK_HOURS

SCREEN_HOURS = max(SPIKE_HOURS, STUCK_HOURS)
# The minutes of an hour follow from the wind of so many hours before it.
MINUTE_CONTEXT_HOURS = 3
EXPOSURE_MEMORY_HOURS = 365 * 24
# The day before a period is left out, so that a forecast issued on it uses nothing from after its issue.
EXPOSURE_LAG_HOURS = 24
# An hour that has only these is no hour with inputs.
PRICES = "prices"


class Read(NamedTuple):
    """A table, or a name in `period_log`, from `earliest` to `latest` hours before the computed one."""

    name: str
    earliest: int = 0
    latest: int = 0


def lineage(weather: str) -> dict[str, list[Read]]:
    """The reads of each table and incremental model, in a home whose `weather` setting is given."""
    gridded = weather in ("reanalysis", "model")
    raw, hourly, *acting = {
        "reanalysis": ("reanalysis", "reanalysis_wind", FLEET, "reanalysis_nodes"),
        "model": ("model_hours", "model_hours", FLEET, "model_points"),
    }.get(weather, ("observations", "station_wind", FLEET, "station_periods", EXPOSURE))
    acting += [PRICES]
    if weather == "merged":
        acting += ["reanalysis", "reanalysis_nodes", "model_hours", "model_points"]
    # The three steps of the chain share these, so news redoes an hour in all of them, on one method.
    chain = [Read(hourly), *map(Read, acting)]
    tables = {
        "station_exposure": [
            Read("observations", EXPOSURE_MEMORY_HOURS + SCREEN_HOURS, EXPOSURE_LAG_HOURS + 1),
            Read("reanalysis", EXPOSURE_MEMORY_HOURS, EXPOSURE_LAG_HOURS + 1),
            Read("station_periods"),
            Read("reanalysis_nodes"),
        ],
        "station_wind": [
            Read("observations"),
            Read("observations", SCREEN_HOURS, 1),
            Read("station_periods"),
        ],
        "reanalysis_wind": [Read("reanalysis")],
        "turbine_wind": chain,
        "hub_wind": [Read("turbine_wind"), *chain],
        "turbine_power": [Read("hub_wind"), *chain],
        "minute_wind": [
            Read("hub_wind"),
            Read(hourly),
            Read(raw, MINUTE_CONTEXT_HOURS + (0 if gridded else SCREEN_HOURS), 1),
            *(Read(name, MINUTE_CONTEXT_HOURS) for name in acting),
        ],
        # An issued forecast stays, so these only tell when an empty issue can be made after all.
        "station_forecast": [Read("station_wind"), Read("model_hours")],
        "power_forecast": [Read("station_forecast"), Read("model_hours")],
    }
    incremental = [model for model in all_models().values() if model.materialized == "incremental"]
    return tables | {model.name: [*map(Read, stored_inputs(model))] for model in incremental}
