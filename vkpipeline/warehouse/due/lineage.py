"""Declare the lineage: which input tables, and which of their hours, each computed hour reads.

Three things are derived from it: which hours are due after an input changed (`freshness`), which tables the
loaders read (`pipeline.inputs`), and Dagster's dependencies (`assets.dependencies`).
"""

from typing import NamedTuple

from vkpipeline.warehouse.due.period_log import EXPOSURE, FLEET, PERIODS, ZONE_FLEET
from vkpipeline.warehouse.sql_models.builtin import all_models, stored_inputs
from vkpipeline.warehouse.tables.weather import SPIKE_HOURS, STUCK_HOURS

# The hours of earlier measurements that the screening for spikes and stuck sensors reads.
SCREEN_HOURS = max(SPIKE_HOURS, STUCK_HOURS)
# The simulated minutes of an hour depend on the wind of this many hours before it.
MINUTE_CONTEXT_HOURS = 3
# A period's station exposure is learnt from this many hours before it.
EXPOSURE_MEMORY_HOURS = 365 * 24
# The last hours before a period are left out of that, so the exposure is known a day before it applies.
EXPOSURE_LAG_HOURS = 24
# The table of prices. An hour that has a price and nothing else counts as an hour without inputs.
PRICES = "prices"
# The tables of fitted parameters. They are part of the method, so after a change the stored hours are
# recomputed only when the user asks.
FITS = ("calibration", "turbine_calibration", "terrain_effects", "turbine_levels", "meter_fit")
# A measured hour's correction fades over this many later hours.
RECONCILED_HOURS = 11


class Read(NamedTuple):
    """One input of a computed hour: the rows of `name` from `earliest` to `latest` hours before that hour.

    `name` is a table, or an input that is hashed by period of validity, such as "fleet". These tuples are
    part of the stored input hashes, so adding, dropping or changing one calls for a migration
    (`hash_migration`).
    """

    name: str
    earliest: int = 0
    latest: int = 0


class ReconcileRead(Read):
    """An input that an hour reads only if it is corrected with the measured generation."""


class Inputs(NamedTuple):
    """The inputs of a table that is computed by the hour, split by whether a change triggers recomputing.

    `news` lists the tables and hour ranges whose change makes an hour be recomputed. `others` names the
    tables that are read too, but whose change leaves stored hours as they are, such as fitted parameters.
    """

    news: list[Read]
    others: tuple[str, ...] = ()

    def unreconciled(self) -> "Inputs":
        """Return the inputs without those that are read only to correct an hour with measured generation."""
        return self._replace(news=[read for read in self.news if not isinstance(read, ReconcileRead)])

    @property
    def tables(self) -> set[str]:
        """The names of all input tables. An alias such as "fleet" is replaced by the tables it stands for."""
        names = [*(read.name for read in self.news), *self.others]
        return {table for name in names for table in (PERIODS[name].tables if name in PERIODS else [name])}


class WindTables(NamedTuple):
    """The names of the three tables that hold one source of wind: stations, reanalysis or weather model.

    `history` has all loaded wind, `hourly` the hourly values that the power estimate reads, and `sites` the
    positions of the stations or grid points.
    """

    history: str
    hourly: str
    sites: str


STATION_TABLES = WindTables("observations", "station_wind", "station_periods")
REANALYSIS_TABLES = WindTables("reanalysis", "reanalysis_wind", "reanalysis_nodes")
MODEL_TABLES = WindTables("model_hours", "model_hours", "model_points")


class ChainInputs(NamedTuple):
    """The sources of wind from which turbine wind and power are estimated, as the names of their tables.

    `wind` is the main source. `aloft` lists further sources of wind high above the ground, in order of
    preference: each hour uses the first that has data.
    """

    wind: WindTables
    aloft: tuple[WindTables, ...] = ()

    @property
    def from_stations(self) -> bool:
        return self.wind == STATION_TABLES

    @property
    def beside_wind(self) -> list[str]:
        """The names of the power estimate's inputs other than the hourly wind of its main source.

        They are the fleet, that source's positions, the stations' exposure (if stations are the source), the
        electricity prices, and the values and positions of each source of upper-level wind.
        """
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
    """Return the names of the wind tables from which power is estimated, for the source of wind `weather`.

    `weather` is "stations", "reanalysis", "model" (a weather model) or "merged" (stations plus upper-level
    wind from the other two).
    """
    return _CHAIN_INPUTS[weather]


def declared_inputs(weather: str) -> dict[str, Inputs]:
    """Return, by table name, the input tables and hour ranges that each hourly computed table reads.

    `weather` is the configured source of wind: "stations", "merged", "reanalysis" or "model".
    """
    chain = chain_inputs(weather)
    wind, beside_wind = chain.wind, chain.beside_wind
    # The three steps from wind to power share these inputs, so a change redoes an hour in all three, with
    # the same method.
    shared = [Read(wind.hourly), *map(Read, beside_wind)]
    reconciling = [
        ReconcileRead(wind.history, RECONCILED_HOURS + SCREEN_HOURS * chain.from_stations),
        *(
            ReconcileRead(name, RECONCILED_HOURS)
            for name in ("measured_generation", ZONE_FLEET, *beside_wind)
        ),
    ]
    forecast = ("observations", "station_periods", "model_wind", "model_points")
    forecast_fits = ("forecast_models", "forecast_corrections")
    market = ("measured_generation", "day_ahead", "zone_turbines", "measured_errors")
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
        "turbine_power": Inputs([Read("hub_wind"), *shared, *reconciling], FITS),
        "minute_wind": Inputs(
            [
                Read("hub_wind"),
                Read(wind.hourly),
                Read(wind.history, MINUTE_CONTEXT_HOURS + SCREEN_HOURS * chain.from_stations, 1),
                *(Read(name, MINUTE_CONTEXT_HOURS) for name in beside_wind),
                *(ReconcileRead(read.name, read.earliest + MINUTE_CONTEXT_HOURS) for read in reconciling),
            ],
            FITS,
        ),
        # An issued forecast is never redone. A changed input only makes an hour due whose forecast was empty.
        "station_forecast": Inputs([Read("station_wind"), Read("model_hours")], (*forecast, *forecast_fits)),
        "power_forecast": Inputs(
            [Read("station_forecast"), Read("model_hours")],
            (*forecast, *forecast_fits, *market, *beside_wind, *FITS),
        ),
    }


def lineage(weather: str) -> dict[str, list[Read]]:
    """Return, by table name, the inputs whose change means that an hour of that table must be recomputed.

    It covers the tables that Python computes by the hour, and the built-in incremental SQL models. `weather`
    is the configured source of wind: "stations", "merged", "reanalysis" or "model".
    """
    incremental = [model for model in all_models().values() if model.materialized == "incremental"]
    return {name: inputs.news for name, inputs in declared_inputs(weather).items()} | {
        model.name: [*map(Read, stored_inputs(model))] for model in incremental
    }
