"""Forecast the area's and the turbines' power: from the weather, corrected towards measured generation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from vkpipeline.common.geo import distance_km
from vkpipeline.models.calibration import sample_of
from vkpipeline.models.chain import Chain
from vkpipeline.models.estimate_band import error_shape
from vkpipeline.models.forecast.area import (
    PAST_HOURS,
    AreaSeries,
    area_cases,
    odds,
    odds_scaled,
    spread_over,
)
from vkpipeline.models.forecast.corrector import Cases, Corrected, corrected
from vkpipeline.models.forecast.guidance import HOUR, Guidance, Runs
from vkpipeline.models.forecast.power import PowerForecaster, total_mw, with_points
from vkpipeline.models.wind.weather import Weather, components
from vkpipeline.pipeline.forecast.corrections import Correction
from vkpipeline.pipeline.forecast.market import Market, with_bands
from vkpipeline.pipeline.forecast.stations import named_inputs
from vkpipeline.warehouse.due.lineage import EXPOSURE_LAG_HOURS

KEYS = ["issued_at", "hour"]
# The area's band and its past power are computed on a sample of this many turbines.
SAMPLE_TURBINES = 1000
# Factor on `error_shape` for a single turbine's own error: in a farm, and in a region.
OWN_SPREAD = (0.15, 0.45)
# A fleet that extends no further than this counts as a farm.
FARM_KM = 10


class Outlook(NamedTuple):
    """The weather that drives a power forecast, and the `chain` (the weather-to-power model) to run on it.

    The arrays of `weather` have a row per weather site, and a column per pair of issue time and lead hour.
    `edges_ms` is two arrays of that shape: the P10 and P90 of the wind speed. `past` is the hourly weather
    from 48 hours before the first issue time up to the last.
    """

    chain: Chain
    weather: Weather
    edges_ms: list[np.ndarray]
    past: Weather


@dataclass(frozen=True)
class PowerInputs:
    """All the data needed to forecast a fleet's power for `leads` hours from each time in `issued_at`.

    `chain` is the fleet's wind-to-power model, and `zone` that of the larger fleet whose generation is
    measured, if there is one. `stations` holds the weather stations' wind forecasts, `observed` their recent
    observations, and `runs` the weather model's runs. `market` has measured generation, its day-ahead
    forecast and prices, and `correction` the learnt weights that adjust the fleet's total.

    Two fields set the P10-P90 band: `coherence` says how the correlation of two stations' forecast errors
    falls with distance, and `estimate_spread` scales the wind-to-power model's own error.
    """

    chain: Chain
    zone: Chain | None
    issued_at: np.ndarray
    leads: int
    stations: pl.DataFrame
    observed: pl.DataFrame
    runs: Runs | None
    market: Market
    coherence: np.ndarray
    correction: Correction
    estimate_spread: float

    @cached_property
    def hours(self) -> np.ndarray:
        """The start of each forecast hour, as issues x leads."""
        return self.issued_at[:, None] + np.arange(self.leads) * HOUR

    @cached_property
    def columns(self) -> pl.DataFrame:
        """A table of `issued_at` and forecast `hour`, with a row for each pair of issue time and lead hour.

        It is sorted by issue time, then hour, and labels the columns of the forecast's turbines x times
        arrays.
        """
        return pl.DataFrame({"issued_at": np.repeat(self.issued_at, self.leads), "hour": self.hours.ravel()})

    @cached_property
    def guidance(self) -> Guidance | None:
        """The numerical weather model's forecast wind, as arrays of places x issue times x lead hours.

        Each issue time sees only the model runs known by then. None if there are no runs.
        """
        return self.runs.as_of(self.issued_at, 0, self.leads) if self.runs else None

    def outlook(self, chain: Chain) -> Outlook:
        """Assemble the weather that drives the wind-to-power model `chain` in a forecast.

        The result has the forecast weather at the model's weather sites, the P10 and P90 of its speed, the
        weather from 48 hours before the first issue on, and `chain` adapted to those sites. The wind aloft
        comes from the weather model alone: a backtest must not see a reanalysis, which is published days
        late.
        """
        runs, earlier = self.runs, np.arange(self.issued_at[0] - PAST_HOURS * HOUR, self.issued_at[-1], HOUR)
        ahead = past = None
        if runs and self.guidance:
            ahead = self.guidance.weather(runs.points, self.hours)
            past = runs.as_of(earlier + HOUR, -1, 1).weather(runs.points, earlier)
        if chain.sites.gridded:
            assert ahead and past, "A home on a weather model issues no forecast without a run."
            edges_ms = _model_edges_ms(ahead.speed_ms, self.leads)
        else:
            is_merged, rows = chain.aloft_sites is not None, self.stations
            chain = replace(chain, aloft_sites=runs.points if runs and is_merged else None)
            if runs and self.guidance:
                chain, lone = with_points(chain, runs.points)
            edges_ms = [
                Weather.from_frame(
                    rows.select(*KEYS, "station_id", speed_ms=name), chain.sites, self.columns
                ).speed_ms
                for name in ("p10_ms", "p90_ms")
            ]
            ground = Weather.from_frame(rows, chain.sites, self.columns)
            if self.guidance and ahead and len(lone):
                ground.speed_ms[-len(lone) :] = self.guidance.at_10m().reshape(-1, len(self.columns))[lone]
                ground.direction_deg[-len(lone) :] = ahead.direction_deg[lone]
                lone_edges_ms = _model_edges_ms(ground.speed_ms[-len(lone) :], self.leads)
                for edge_ms, lone_ms in zip(edges_ms, lone_edges_ms, strict=True):
                    edge_ms[-len(lone) :] = lone_ms
            observed = Weather.from_frame(self.observed, chain.sites, pl.DataFrame({"hour": earlier}))
            ahead, past = (
                replace(one, aloft=aloft if is_merged else None)
                for one, aloft in ((ground, ahead), (observed, past))
            )
        prices = self.market.price_eur_mwh(self.issued_at, self.hours).ravel()
        # Later values of the stations' exposure are learnt from hours after the issue, so they are not used.
        known_until = self.columns["issued_at"].to_numpy() + (EXPOSURE_LAG_HOURS - 1) * HOUR
        return Outlook(
            chain,
            replace(ahead, price_eur_mwh=prices, exposure_known_until=known_until),
            edges_ms,
            replace(past, price_eur_mwh=self.market.price_eur_mwh(earlier, earlier[:, None])[:, 0]),
        )


class AreaForecast:
    """A fleet's total power computed from forecast weather alone, before adjusting it to measured generation.

    `weather` is that power as a share of `capacity_mw`; both are arrays of issue times x leads. `sampled`
    holds the per-turbine forecast of a sample of the turbines, and `whole` that of all turbines, or None if
    only the sample is computed.
    """

    def __init__(self, inputs: PowerInputs, chain: Chain, sample: int | None = SAMPLE_TURBINES) -> None:
        """Forecast the fleet's power by running the wind-to-power model `chain` on the weather in `inputs`.

        At most `sample` turbines are computed, weighted to represent the fleet; all of them if it is None.
        """
        self.inputs, self.outlook = inputs, inputs.outlook(chain)
        rows, self.weight = sample_of(chain.fleet, sample or SAMPLE_TURBINES)
        self.sampled = self._forecaster(self.outlook.chain.take(rows))
        is_whole = len(rows) == len(chain.fleet)
        self.whole = self.sampled if is_whole else None if sample else self._forecaster(self.outlook.chain)
        self.capacity_mw = _capacity_mw(chain, inputs.hours)
        self.sampled_mw = self._per_lead(_rated_mw(self.sampled.chain, self.sampled.power_kw, self.weight))
        self.weather = (
            self._per_lead(total_mw(self.weight[:, None] * self.sampled.power_kw)) / self.sampled_mw
        )
        if self.whole:
            self.weather = self._per_lead(
                total_mw(self.whole.power_kw) / _rated_mw(chain, self.whole.power_kw, 1.0)
            )

    @cached_property
    def weather_half(self) -> np.ndarray:
        """Half the P10-P90 width of the fleet's power due to wind forecast error, as a share of capacity."""
        return self._per_lead(self.sampled.region_half_mw(self.weight)) / self.sampled_mw

    def series(self, market: Market, *, banded: bool = True) -> AreaSeries:
        """Collect the series from which the fleet's power forecast is adjusted, each as issue times x hours.

        They are the power computed from weather, the day-ahead forecast and the measured power (all as shares
        of capacity), the prices and the fleet's mean wind. With `banded`, the half-width of the computed
        power's P10-P90 band is included. Without, it is zero, which saves computing it.
        """
        inputs, chain, past = self.inputs, self.sampled.chain, self.outlook.past
        hours = inputs.issued_at[:, None] + np.arange(-PAST_HOURS, inputs.leads) * HOUR
        capacity_mw = _capacity_mw(self.outlook.chain, hours)
        power_kw = chain.run(past)
        estimate = total_mw(self.weight[:, None] * power_kw) / _rated_mw(chain, power_kw, self.weight)
        hub, ground = self.sampled.hub, self.sampled.ground
        hub_ms, ground_ms, east, north = (
            self._per_lead(np.nansum(part, axis=0) / len(part))
            for part in (hub.speed_ms, ground.speed_ms, *components(1.0, hub.direction_deg))
        )
        wind = {"hub_ms": hub_ms, "ground_ms": ground_ms, "east": east, "north": north}
        measured_mw = market.measured_mw(inputs.issued_at, hours[:, :PAST_HOURS])
        return AreaSeries(
            np.hstack([estimate[(hours[:, :PAST_HOURS] - past.hours[0]) // HOUR], self.weather]),
            plausible_share(market.day_ahead_mw(inputs.issued_at, hours) / capacity_mw),
            plausible_share(measured_mw / capacity_mw[:, :PAST_HOURS]),
            self.weather_half if banded else np.zeros_like(self.weather),
            inputs.hours,
            market.price_eur_mwh(inputs.issued_at, inputs.hours),
            wind | {"east_times_north": east * north, "east_squared_minus_north_squared": east**2 - north**2},
        )

    def cases(self, series: AreaSeries) -> Cases:
        """Return the fleet's baseline power forecast, with the features from which a learnt model adjusts it.

        The baseline mixes the power computed from weather with the day-ahead forecast, both from `series`,
        and adds that mix's last measured error, fading with lead time.
        """
        return area_cases(series, self.inputs.estimate_spread)

    def _forecaster(self, chain: Chain) -> PowerForecaster:
        return PowerForecaster(
            chain, self.inputs.coherence, self.outlook.weather, self.outlook.edges_ms, self.inputs.leads
        )

    def _per_lead(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.inputs.hours.shape)


def region_rows(inputs: PowerInputs, own: AreaForecast) -> pl.DataFrame:
    """Return the final forecast of the fleet's total power in MW, with one row per issue time and lead.

    `own`, the fleet's power from forecast weather alone, is adjusted with measured generation and the
    day-ahead forecast. `power_mw` is the result, null where there is none. `below_mw` and `above_mw` are its
    distances to P10 and P90, not yet rescaled by recent errors.
    """
    measured = AreaForecast(inputs, inputs.zone) if inputs.zone else own
    series = measured.series(inputs.market)
    forecast = corrected(measured.cases(series), inputs.correction.arrays)
    if inputs.zone:
        forecast = _carried_over(forecast, measured, own)
    middle = forecast.middle.clip(0, 1)
    shares = {
        "power_mw": middle,
        "weather_mw": own.weather,
        "below_mw": forecast.below,
        "above_mw": forecast.above,
    }
    reported_at = inputs.stations.drop_nulls("persistence_ms")["issued_at"].unique().to_numpy()
    used = {
        "stations": np.isin(inputs.issued_at, reported_at)[:, None],
        "weather_model": ~np.isnan(inputs.guidance.speed_ms).all(axis=0) if inputs.guidance else np.False_,
        "measured": series.has_measured,
        "day_ahead": ~np.isnan(series.day_ahead[:, PAST_HOURS:]),
    }
    flags = {name: pl.Series(np.broadcast_to(flag, middle.shape).flatten()) for name, flag in used.items()}
    return inputs.columns.with_columns(
        *(
            pl.Series(name, (share * own.capacity_mw).ravel().round(6), nan_to_null=True)
            for name, share in shares.items()
        ),
        capacity_mw=own.capacity_mw.ravel().round(6),
        inputs=named_inputs(**flags),
    )


def banded_rows(inputs: PowerInputs, own: AreaForecast, earlier: pl.DataFrame) -> pl.DataFrame:
    """Return `region_rows` with P10 and P90, rescaled by how the area's `earlier` forecasts have missed."""
    measured = inputs.market.measured
    return with_bands(region_rows(inputs, own), earlier, measured.clear() if inputs.zone else measured)


def turbine_values_kw(own: AreaForecast, region: pl.DataFrame, columns: np.ndarray) -> list[np.ndarray]:
    """Return each turbine's forecast power, P10 and P90, as three arrays of turbines x `columns`.

    `own` holds each turbine's power from forecast weather alone. `region` is the final forecast of the
    fleet's total, with P10 and P90, and `columns` the positions of its wanted rows. The turbines' power is
    scaled to sum to that total. A turbine's P10-P90 band combines the total's with the turbine's own error.
    """
    assert own.whole
    fleet, region, whole = own.whole.chain.fleet, region[columns], own.whole
    power_kw, rated_kw = whole.power_kw[:, columns], fleet.rated_kw[:, None].astype(np.float32)
    total, low, high, capacity = (
        region[name].to_numpy() for name in ("power_mw", "p10_mw", "p90_mw", "capacity_mw")
    )
    halves_kw = whole.turbine_halves_kw(columns)
    if not np.allclose(total, region["weather_mw"].to_numpy(), atol=1e-5, rtol=0, equal_nan=True):
        power_kw = spread_over(power_kw, fleet.rated_kw, 1000 * total)
    extent_km = distance_km(
        fleet.latitude.min(), fleet.longitude.min(), fleet.latitude.max(), fleet.longitude.max()
    )
    own_share = OWN_SPREAD[int(extent_km > FARM_KM)] * error_shape(power_kw / rated_kw)
    shared = own.weather_half.ravel()[columns]
    below_kw, above_kw = (
        rated_kw
        * np.sqrt(
            (np.abs(edge - total) / capacity) ** 2
            + (1 - 1 / len(fleet)) * (own_share**2 + np.maximum((half_kw / rated_kw) ** 2 - shared**2, 0))
        )
        for edge, half_kw in zip((low, high), halves_kw, strict=True)
    )
    return [
        power_kw,
        np.maximum(power_kw - below_kw, 0).astype(np.float32),
        (power_kw + above_kw).astype(np.float32),
    ]


def _carried_over(forecast: Corrected, zone: AreaForecast, own: AreaForecast) -> Corrected:
    """Transfer the adjustment of a grid zone's power forecast to an unmeasured federal state within it.

    `zone` and `own` are the zone's and the state's forecasts from weather alone, and `forecast` is the zone's
    after adjusting it to measurements, all as shares of capacity. The state's odds, share / (1 - share),
    change by the same factor as the zone's. The result cannot be checked, so the zone's P10-P90 band is
    widened by a part of the wind-to-power model's error, added in quadrature.
    """
    middle = odds_scaled(own.weather, np.nan_to_num(odds(forecast.middle) / odds(zone.weather), nan=1))
    least = 0.7 * own.inputs.estimate_spread * error_shape(middle)
    return Corrected(middle, *(np.hypot(np.nan_to_num(half), least) for half in forecast[1:]))


def _model_edges_ms(speed_ms: np.ndarray, leads: int) -> list[np.ndarray]:
    """Return [P10, P90] around a weather model's `speed_ms`, by a fixed rule.

    The band is ±(0.8 m/s + 15 % of the speed), widens by 1 % per lead hour, and is cut at zero. All arrays
    have a row per site, and `leads` consecutive columns (hours ahead) for each issue time.
    """
    half_ms = (0.8 + 0.15 * speed_ms) * (1 + np.arange(speed_ms.shape[1], dtype=np.float32) % leads / 100)
    return [np.maximum(speed_ms - half_ms, 0), speed_ms + half_ms]


def _capacity_mw(chain: Chain, hours: np.ndarray) -> np.ndarray:
    """Return the rated power of the turbines operating on the day of each of `hours`; NaN if none are."""
    days, day = np.unique(hours.astype("datetime64[D]"), return_inverse=True)
    capacity_mw = (chain.fleet.rated_kw @ chain.fleet.operating(days) / 1000)[day.reshape(hours.shape)]
    return np.where(capacity_mw > 0, capacity_mw, np.nan)


def _rated_mw(chain: Chain, power_kw: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """Return, for each column of `power_kw` (turbines x times), the rated power of the turbines with a value.

    `weight` multiplies each turbine's rating, to scale a sample up to the fleet. NaN where none has a value.
    """
    rated_mw = (weight * chain.fleet.rated_kw) @ ~np.isnan(power_kw) / 1000
    return np.where(rated_mw > 0, rated_mw, np.nan)


def plausible_share(share: np.ndarray) -> np.ndarray:
    """Clean a share of capacity: negative values become 0, and values above 1.2 become NaN.

    A series far above the capacity belongs to another fleet.
    """
    return np.where(share <= 1.2, np.maximum(share, 0), np.nan)
