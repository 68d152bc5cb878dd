"""Chains and weather as arrays, with no home."""

import polars as pl

from tests.homes import observation_rows, station_rows, turbine_rows
from vkpipeline.models.chain import Chain
from vkpipeline.models.power.fleet import Fleet
from vkpipeline.models.wind.weather import ALWAYS, Sites, Weather
from vkpipeline.pipeline.ingest.fleet import prepare_fleet
from vkpipeline.settings.method import MethodSettings


def make_sites(stations=None):
    stations = station_rows() if stations is None else stations
    if "elevation_m" not in stations.columns:
        stations = stations.with_columns(elevation_m=50.0)
    return Sites.from_frame(stations.with_columns(valid_from=ALWAYS))


def make_chain(turbines=None, stations=None, **method):
    turbines = turbine_rows() if turbines is None else turbines
    fleet = Fleet.from_frames(*prepare_fleet(turbines))
    return Chain.plain(fleet, make_sites(stations), MethodSettings(**method))


def make_weather(chain, rows=None, **columns):
    """`columns` replace those of the rows."""
    rows = (observation_rows() if rows is None else rows).rename({"time": "hour"}).with_columns(**columns)
    return Weather.from_frame(rows, chain.sites, rows.select(pl.col("hour").unique().sort()))
