"""The one declaration of what each hour of a table is computed from.

Three things follow from it: which hours are due after news (`freshness`), which tables the loaders read
(`pipeline.inputs`), and Dagster's dependencies (`assets.dependencies`).
"""

from typing import NamedTuple

from vkpipeline.warehouse.due.period_log import EXPOSURE, FLEET, PERIODS
from vkpipeline.warehouse.sql_models.builtin import all_models, stored_inputs
from vkpipeline.warehouse.tables.weather import SPIKE_HOURS, STUCK_HOURS

SCREEN_HOURS = max(SPIKE_HOURS, STUCK_HOURS)
# The minutes of an hour follow from the wind of this many hours before it.
MINUTE_CONTEXT_HOURS = 3
EXPOSURE_MEMORY_HOURS = 365 * 24
# A period's exposure is learnt without the day before it, so it is known a day before it acts.
EXPOSURE_LAG_HOURS = 24
# An hour that has a price and nothing else counts as an hour without inputs.
PRICES = "prices"
# The tables of the fits. They belong to the method, so a change in them is the user's to apply.
FITS = ("calibration", "turbine_calibration", "terrain_effects")


class Read(NamedTuple):
    """A table, or a name in `period_log`, from `earliest` to `latest` hours before the computed one.

    Stored hashes are made from these tuples. To add, drop or change one, see `hash_migration`.
    """

    name: str
    earliest: int = 0
    latest: int = 0


class Inputs(NamedTuple):
    """All that an hour reads. A change in `news` makes the hour due again, and one in `others` does not."""

    news: list[Read]
    others: tuple[str, ...] = ()

    @property
    def tables(self) -> set[str]:
        names = [*(read.name for read in self.news), *self.others]
        return {table for name in names for table in (PERIODS[name].tables if name in PERIODS else [name])}


class WindTables(NamedTuple):
    """The tables of one kind of wind: all that is loaded, its hourly partitions, and its places."""

    history: str
    hourly: str
    sites: str


STATION_TABLES = WindTables("observations", "station_wind", "station_periods")
REANALYSIS_TABLES = WindTables("reanalysis", "reanalysis_wind", "reanalysis_nodes")
MODEL_TABLES = WindTables("model_hours", "model_hours", "model_points")


class ChainInputs(NamedTuple):
    """What the chain from wind to power reads. Of the wind `aloft`, each hour takes the first that has it."""

    wind: WindTables
    aloft: tuple[WindTables, ...] = ()

    @property
    def from_stations(self) -> bool:
        return self.wind == STATION_TABLES

    @property
    def beside_wind(self) -> list[str]:
        """The tables and periods that it reads besides the hours of `wind`."""
        aloft = [name for tables in self.aloft for name in (tables.history, tables.sites)]
        return [FLEET, self.wind.sites, *[EXPOSURE] * self.from_stations, PRICES, *aloft]


_CHAIN_INPUTS = {
    "stations": ChainInputs(STATION_TABLES),
    "merged": ChainInputs(STATION_TABLES, (REANALYSIS_TABLES, MODEL_TABLES)),
    "reanalysis": ChainInputs(REANALYSIS_TABLES),
    "model": ChainInputs(MODEL_TABLES),
}
WEATHERS = tuple(_CHAIN_INPUTS)


def chain_inputs(weather: str) -> ChainInputs:
    """For a value of the setting `weather`."""
    return _CHAIN_INPUTS[weather]


def declared_inputs(weather: str) -> dict[str, Inputs]:
    """The inputs of each table that is computed by the hour, for a value of the setting `weather`."""
    chain = chain_inputs(weather)
    wind, beside_wind = chain.wind, chain.beside_wind
    # The three steps of the chain share these, so news redoes an hour in all of them, on one method.
    shared = [Read(wind.hourly), *map(Read, beside_wind)]
    forecast = ("observations", "station_periods", "model_wind", "model_points")
    forecast_fits = ("forecast_models", "forecast_corrections")
    market = ("measured_generation", "day_ahead", "zone_turbines", "estimate_error")
    return {
        "station_exposure": Inputs(
            [
                Read("observations", EXPOSURE_MEMORY_HOURS + SCREEN_HOURS, EXPOSURE_LAG_HOURS + 1),
                Read("reanalysis", EXPOSURE_MEMORY_HOURS, EXPOSURE_LAG_HOURS + 1),
                Read("station_periods"),
                Read("reanalysis_nodes"),
            ]
        ),
        "station_wind": Inputs(
            [Read("observations"), Read("observations", SCREEN_HOURS, 1), Read("station_periods")]
        ),
        "reanalysis_wind": Inputs([Read("reanalysis")]),
        "turbine_wind": Inputs(shared, FITS),
        "hub_wind": Inputs([Read("turbine_wind"), *shared], FITS),
        "turbine_power": Inputs([Read("hub_wind"), *shared], FITS),
        "minute_wind": Inputs(
            [
                Read("hub_wind"),
                Read(wind.hourly),
                Read(wind.history, MINUTE_CONTEXT_HOURS + SCREEN_HOURS * chain.from_stations, 1),
                *(Read(name, MINUTE_CONTEXT_HOURS) for name in beside_wind),
            ],
            FITS,
        ),
        # An issued forecast stays, so its news only tells when an empty issue can be made after all.
        "station_forecast": Inputs([Read("station_wind"), Read("model_hours")], (*forecast, *forecast_fits)),
        "power_forecast": Inputs(
            [Read("station_forecast"), Read("model_hours")],
            (*forecast, *forecast_fits, *market, *beside_wind, *FITS),
        ),
    }


def lineage(weather: str) -> dict[str, list[Read]]:
    """The reads whose change makes an hour due, for each of those tables and each incremental model."""
    incremental = [model for model in all_models().values() if model.materialized == "incremental"]
    return {name: inputs.news for name, inputs in declared_inputs(weather).items()} | {
        model.name: [*map(Read, stored_inputs(model))] for model in incremental
    }
