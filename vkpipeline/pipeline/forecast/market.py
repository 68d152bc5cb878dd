"""Look up measured generation, its day-ahead forecast and prices, as they were known at an issue time."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.common.times import HOUR, Window
from vkpipeline.models.forecast.area import RECENT_HOURS, recent_widening
from vkpipeline.models.forecast.corrector import Corrected
from vkpipeline.models.forecast.series import GUIDED_LEADS
from vkpipeline.sources.files.market import PRICE_KNOWN_AT, day_before_at
from vkpipeline.warehouse.files.build import Warehouse

# The measured turbines must make up this share of the capacity for their sum to be scaled up to the fleet.
LEAST_MEASURED_SHARE = 0.5


@dataclass(frozen=True)
class Market:
    """The area's measured power (MW), its day-ahead forecast (MW) and the price (EUR/MWh).

    Each is a frame of `hour`, `value` and `known_at`, the time from which a forecast may use the value.
    """

    measured: pl.DataFrame
    day_ahead: pl.DataFrame
    prices: pl.DataFrame

    @classmethod
    def read(cls, warehouse: Warehouse, issued: Window) -> "Market":
        """Read measured generation, its day-ahead forecast and prices, for the forecasts issued in `issued`.

        The series reach from three weeks before that period to 50 hours after it. A measured hour counts as
        known at its end if it is from a file, and an hour later if it is from SMARD, the German market data
        site.
        """
        settings = warehouse.settings.generation
        bounds = [issued.start - RECENT_HOURS * HOUR, issued.end + GUIDED_LEADS * HOUR]
        within = "hour >= ? AND hour < ? AND ?"
        with warehouse.locked_connection():
            measured = warehouse.query(
                sql_beside(__file__, "measured_area"), [*bounds, settings.has_source, LEAST_MEASURED_SHARE]
            )
            day_ahead = warehouse.query(
                f"SELECT hour, issued_at AS known_at, power_mw AS value FROM day_ahead WHERE {within}",
                [*bounds, bool(settings.day_ahead)],
            )
            prices = warehouse.query(
                f"SELECT hour, price_eur_mwh AS value FROM prices WHERE {within}", [*bounds, True]
            )
        delay = HOUR if settings.file else 2 * HOUR
        return cls(
            measured.with_columns(known_at=pl.col("hour") + delay),
            day_ahead,
            prices.with_columns(known_at=day_before_at(PRICE_KNOWN_AT)),
        )

    def measured_mw(self, issued_at: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Return the measured power in `hours`, NaN where it was not yet known at the issue.

        `hours` has one row for each time in `issued_at`. The result has the shape of `hours`.
        """
        return _as_of(self.measured, issued_at, hours)

    def day_ahead_mw(self, issued_at: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Return the newest day-ahead power forecast for `hours` known at each issue time, NaN if none was.

        `hours` has one row for each time in `issued_at`. The result has the shape of `hours`.
        """
        return _as_of(self.day_ahead, issued_at, hours)

    def price_eur_mwh(self, issued_at: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Return the electricity prices in `hours`, NaN where they were not yet known at the issue time.

        `hours` has one row for each time in `issued_at`. The result has the shape of `hours`.
        """
        return _as_of(self.prices, issued_at, hours)


def _as_of(rows: pl.DataFrame, issued_at: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Look up the newest value for each of `hours` that was known at its forecast's issue time, else NaN.

    `rows` has `hour`, `value` and `known_at`. `hours` and the result have a row for each time in `issued_at`.
    """
    asked = pl.DataFrame({"known_at": np.repeat(issued_at, hours.shape[1]), "hour": hours.ravel()})
    found = asked.join_asof(rows.sort("known_at"), on="known_at", by="hour", check_sortedness=False)
    return found["value"].cast(pl.Float64).to_numpy().reshape(hours.shape)


def with_bands(rows: pl.DataFrame, earlier: pl.DataFrame, measured: pl.DataFrame) -> pl.DataFrame:
    """Add the quantiles `p10_mw` and `p90_mw` to `rows`, a forecast of the fleet's total power.

    `rows` has the forecast `power_mw`, and first guesses of its distances to P10 and P90, `below_mw` and
    `above_mw`. For each lead time these are rescaled so that the band would have held 80 % of recent
    outcomes. `earlier` holds the forecasts issued before `rows`, with the same columns. `measured` holds the
    outcomes: `hour`, `value` in MW, and `known_at`, the time each became available.
    """
    names, lead = ("power_mw", "below_mw", "above_mw"), (pl.col("hour") - pl.col("issued_at")).alias("lead")
    past = pl.concat(frame.select("hour", lead, *names) for frame in (earlier, rows)).drop_nulls()
    by_lead = past.join(measured, on="hour").sort("known_at").partition_by("lead", as_dict=True)
    factor = np.ones(len(rows))
    for key, own in rows.with_row_index().with_columns(lead).group_by("lead"):
        if (known := by_lead.get(key)) is not None:
            forecast = Corrected(*(known[name].to_numpy() for name in names))
            outcome = known["value"].to_numpy().clip(0)
            factor[own["index"].to_numpy()] = recent_widening(
                forecast, outcome, known["known_at"].to_numpy(), own["issued_at"].to_numpy()
            )
    return rows.with_columns(
        p10_mw=(pl.col("power_mw") - pl.col("below_mw") * factor).clip(0).round(6),
        p90_mw=pl.min_horizontal(pl.col("power_mw") + pl.col("above_mw") * factor, "capacity_mw").round(6),
    )
