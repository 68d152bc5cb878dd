"""Dagster assets. Each module in `catalog` offers `steps(home)` for hourly ones, `assets(home)`, or both."""

from graphlib import TopologicalSorter

import dagster as dg

from assets.factories import TABLES_KEY, hourly_asset
from assets.sql_models import model_assets, snapshot_asset
from vkpipeline.discovery import modules_in
from vkpipeline.home import Home
from vkpipeline.pipeline.step import HourlyStep


def _offered(home: Home, function: str) -> list:
    modules = [module for module in modules_in("assets.catalog") if hasattr(module, function)]
    return [item for module in modules for item in getattr(module, function)(home)]


def hourly_steps(home: Home) -> list[HourlyStep]:
    """Each step after those that it reads."""
    steps = {step.name: step for step in _offered(home, "steps")}
    order = TopologicalSorter({name: step.inputs for name, step in steps.items()}).static_order()
    return [steps[name] for name in order if name in steps]


def all_assets(home: Home) -> list[dg.AssetsDefinition]:
    written = [*_offered(home, "assets"), *(hourly_asset(home, step) for step in hourly_steps(home))]
    asset_of_table = {
        table: asset.key.to_user_string()
        for asset in written
        for table in asset.metadata_by_key[asset.key].get(TABLES_KEY, ())
    }
    assets = [*written, *model_assets(home, asset_of_table)]
    return [*assets, snapshot_asset(home, assets)]
