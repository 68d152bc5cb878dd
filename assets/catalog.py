"""The assets that a home has, fitted to its settings."""

from collections.abc import Collection
from datetime import timedelta
from functools import partial

import dagster as dg

from vkpipeline.assets import estimates, forecasts, sources, studies, validation
from vkpipeline.assets.helpers import TABLES_KEY
from vkpipeline.assets.jobs import OUR_TAG, PUBLISHED
from vkpipeline.assets.partitions import hourly_partitions
from vkpipeline.assets.sql_models import model_asset, own_model_asset, snapshot_asset
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.settings.monitor import STALE_AFTER_HOURS
from vkpipeline.warehouse.models import all_models
from vkpipeline.warehouse.own_sql import own_models

STUDIES = {
    "profile": studies.profile_study,
    "storage": studies.storage_study,
    "hydrogen": studies.hydrogen_study,
}
WATCHED_GROUPS = ("estimates", "forecasts", "published")


def all_assets(home: Home) -> list[dg.AssetsDefinition]:
    settings = home.settings
    written = _chosen(settings)
    asset_of_table = {name: name for name in all_models()} | {
        table: asset.key.to_user_string()
        for asset in written
        for table in asset.get_asset_spec().metadata[TABLES_KEY]
    }
    assets = [*written, *(model_asset(model, asset_of_table) for model in all_models().values())]
    # A user's model with the name of one of these assets has none, and is built by the publish.
    taken = {PUBLISHED, *(asset.key.to_user_string() for asset in assets)}
    own = {name: one for name, one in own_models(home).items() if name == one.file.name and name not in taken}
    asset_of_table |= {name: name for name in own}
    assets += [own_model_asset(one, asset_of_table) for one in own.values()]
    fit = partial(_fitted, settings, {asset.key for asset in assets})
    assets = [asset.map_asset_specs(fit) for asset in assets]
    # After every other asset, so a run publishes once, and only if its blocking checks passed.
    upstream = {key for asset in assets for key in asset.dependency_keys} - {forecasts.forecast_model.key}
    last = [asset.key for asset in assets if asset.key not in upstream]
    return [*assets, snapshot_asset(last).map_asset_specs(fit)]


def _chosen(settings: Settings) -> list[dg.AssetsDefinition]:
    assets = [
        sources.turbines,
        estimates.turbine_wind,
        estimates.hub_wind,
        estimates.turbine_power,
        estimates.minute_wind,
        studies.wind_index,
    ]
    if not settings.sources.is_gridded:
        assets += [sources.stations, sources.observations, sources.station_exposure, estimates.station_wind]
        assets += [forecasts.station_forecast]
    if settings.sources.has_forecasts:
        assets += [forecasts.forecast_model, forecasts.power_forecast]
    section = settings.generation
    optional = {
        sources.model_wind: settings.sources.weather_model,
        sources.day_ahead: section.day_ahead,
        sources.prices: section.prices,
        sources.calibration: section.self_calibrate and section.has_source,
    }
    assets += [asset for asset, setting in optional.items() if setting]
    if settings.sources.has_reanalysis:
        assets += [sources.reanalysis, estimates.reanalysis_wind]
    if settings.terrain.sites:
        assets += [sources.terrain_effects]
    if settings.generation.has_source:
        assets += [sources.measured_generation, validation.validation_scores]
    for kind, asset in STUDIES.items():
        if named := getattr(settings.studies, kind).values():
            # Studies of files need no source, and so no download.
            of_files = not any(study.turbine for study in named)
            assets.append(
                asset.map_asset_specs(lambda spec: spec.replace_attributes(deps=[])) if of_files else asset
            )
    return assets


def _fitted(settings: Settings, present: Collection[dg.AssetKey], spec: dg.AssetSpec) -> dg.AssetSpec:
    """With the home's start, and without the dependencies that it lacks or does not read."""
    weather = settings.sources.weather
    unread = [] if weather in ("reanalysis", "merged") else [estimates.reanalysis_wind.key]
    unread += [sources.model_wind.key] * (
        weather not in ("model", "merged") and spec.key == estimates.turbine_wind.key
    )
    return spec.replace_attributes(
        deps=[dep for dep in spec.deps if dep.asset_key in present and dep.asset_key not in unread],
        description=("SYNTHETIC DATA. " if settings.synthetic else "") + (spec.description or ""),
        tags={**spec.tags, OUR_TAG: ""},
        partitions_def=spec.partitions_def and hourly_partitions(settings.start),
        freshness_policy=_freshness(settings) if spec.group_name in WATCHED_GROUPS else None,
    )


def _freshness(settings: Settings) -> dg.FreshnessPolicy:
    """Dagster judges by the last materialization, which each cycle renews however old the weather is."""
    limit = timedelta(hours=max(2, settings.monitor.stale_after_hours or STALE_AFTER_HOURS))
    return dg.FreshnessPolicy.time_window(fail_window=limit, warn_window=limit * 2 / 3)
