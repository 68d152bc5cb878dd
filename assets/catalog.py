"""Select the assets that a home's settings call for, and adapt their dependencies and partitions to it."""

from collections.abc import Collection
from datetime import timedelta
from functools import partial

import dagster as dg

from vkpipeline.assets import estimates, forecasts, meters, sources, studies, validation
from vkpipeline.assets.dependencies import declared_deps
from vkpipeline.assets.helpers import TABLES_KEY
from vkpipeline.assets.jobs import OUR_TAG, PUBLISHED
from vkpipeline.assets.partitions import hourly_partitions
from vkpipeline.assets.sql_models import OwnAsset, model_asset, own_model_asset, snapshot_asset
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.settings.monitor import STALE_AFTER_HOURS
from vkpipeline.warehouse.due.lineage import declared_inputs
from vkpipeline.warehouse.sql_models.builtin import all_models
from vkpipeline.warehouse.sql_models.own_sql import own_models

STUDIES = {
    "profile": studies.profile_study,
    "storage": studies.storage_study,
    "hydrogen": studies.hydrogen_study,
}
HOURLY_ASSETS = (
    estimates.station_wind,
    estimates.reanalysis_wind,
    estimates.turbine_wind,
    estimates.hub_wind,
    estimates.turbine_power,
    estimates.minute_wind,
    forecasts.station_forecast,
    forecasts.power_forecast,
)
# The asset groups that the Dagster UI marks as stale when they are not materialized in time.
WATCHED_GROUPS = ("estimates", "forecasts", "published")
# Tables that describe the estimates. A SQL model that reads one of them runs after `turbine_power`, unless
# another asset of the home writes that table.
DESCRIBING = dict.fromkeys(("hour_log", "current_methods", "methods", "measured_errors"), "turbine_power")


def own_assets(home: Home) -> list[OwnAsset]:
    """Read the user's SQL models from <home>/sql/, and return those whose file name is a valid table name."""
    return [OwnAsset.of(own) for name, own in own_models(home).items() if name == own.file.name]


def all_assets(home: Home, own: list[OwnAsset]) -> list[dg.AssetsDefinition]:
    """Return all Dagster assets that the settings in `home` call for, from loading sources to publishing.

    `own` lists the SQL models that the user wrote, which become assets beside the built-in ones.
    """
    settings = home.settings
    written = _table_assets(home)
    writer = {
        table: asset.key.to_user_string()
        for asset in written
        for table in asset.get_asset_spec().metadata[TABLES_KEY]
    }
    asset_of_table = DESCRIBING | {name: name for name in all_models()} | writer
    assets = [*written, *(model_asset(model, asset_of_table) for model in all_models().values())]
    # A user's model that is named like a built-in asset gets no asset of its own. The publish builds it.
    taken = {PUBLISHED, *(asset.key.to_user_string() for asset in assets)}
    own = [one for one in own if one.name not in taken]
    asset_of_table |= {one.name: one.name for one in own}
    assets += [own_model_asset(one, asset_of_table) for one in own]
    fit = partial(_adapt_spec, settings, {asset.key for asset in assets})
    assets = [asset.map_asset_specs(fit) for asset in assets]
    # The publish comes after every other asset, so a run publishes once, and only if blocking checks passed.
    upstream = {key for asset in assets for key in asset.dependency_keys} - {forecasts.forecast_model.key}
    last = [asset.key for asset in assets if asset.key not in upstream]
    return [*assets, snapshot_asset(last).map_asset_specs(fit)]


def _table_assets(home: Home) -> list[dg.AssetsDefinition]:
    """Return the assets that write tables from Python and that the home's settings call for."""
    settings, steps = home.settings, {dg.AssetKey(step.name) for step in hourly_steps(home)}
    assets = [sources.turbines, studies.wind_index, *(one for one in HOURLY_ASSETS if one.key in steps)]
    if not settings.sources.is_gridded:
        assets += [sources.stations, sources.observations, sources.station_exposure]
    section = settings.generation
    optional = {
        forecasts.forecast_model: settings.sources.has_forecasts,
        sources.reanalysis: settings.sources.has_reanalysis,
        sources.model_wind: settings.sources.weather_model,
        sources.terrain_effects: settings.terrain.sites,
        sources.measured_generation: section.has_source,
        validation.validation_scores: section.has_source,
        meters.meter_readings: section.meters,
        meters.turbine_levels: section.meters,
        sources.day_ahead: section.day_ahead,
        sources.prices: section.prices,
        sources.calibration: section.self_calibrate and section.has_source,
    }
    assets += [asset for asset, setting in optional.items() if setting]
    for kind, asset in STUDIES.items():
        if named := getattr(settings.studies, kind).values():
            # If no study names a turbine, all read files. They then need no source asset, and no download.
            of_files = not any(study.needs_home for study in named)
            assets.append(
                asset.map_asset_specs(lambda spec: spec.replace_attributes(deps=[])) if of_files else asset
            )
    return assets


def _adapt_spec(settings: Settings, present: Collection[dg.AssetKey], spec: dg.AssetSpec) -> dg.AssetSpec:
    """Return the Dagster asset `spec` with its partitions, dependencies and freshness fitted to `settings`.

    Hourly partitions begin at the configured start, and the asset is tagged as vkpipeline's. A dependency is
    dropped if it is not among the `present` assets, or is not read with the configured source of wind. None
    can be added here: Dagster would show an added one, but not wait for it in a run.
    """
    deps, name, weather = spec.deps, spec.key.to_user_string(), settings.sources.weather
    if name in declared_inputs(weather):
        read = declared_deps(name, [weather], reconcile=settings.generation.reconcile)
        deps = [dep for dep in deps if dep.asset_key.to_user_string() in read]
    return spec.replace_attributes(
        deps=[dep for dep in deps if dep.asset_key in present],
        description=("SYNTHETIC DATA. " if settings.synthetic else "") + (spec.description or ""),
        tags={**spec.tags, OUR_TAG: ""},
        partitions_def=spec.partitions_def and hourly_partitions(settings.start),
        freshness_policy=_freshness(settings) if spec.group_name in WATCHED_GROUPS else None,
    )


def _freshness(settings: Settings) -> dg.FreshnessPolicy:
    """Return the policy by which the Dagster UI marks an asset as stale.

    Dagster measures the time since the last materialization, whichever partition that was for.
    """
    limit = timedelta(hours=max(2, settings.monitor.stale_after_hours or STALE_AFTER_HOURS))
    return dg.FreshnessPolicy.time_window(fail_window=limit, warn_window=limit * 2 / 3)
