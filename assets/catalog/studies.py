"""The profile, storage and hydrogen studies that vkpipeline.toml names. They run on request only."""

import dagster as dg

from assets.factories import table_asset
from vkpipeline.home import Home
from vkpipeline.pipeline.inputs import is_gridded
from vkpipeline.pipeline.studies.store import refresh_studies
from vkpipeline.warehouse.tables.studies import STUDY_TABLES


def assets(home: Home) -> list[dg.AssetsDefinition]:
    return [_asset(home, kind) for kind in STUDY_TABLES if getattr(home.settings.studies, kind)]


def _asset(home: Home, kind: str) -> dg.AssetsDefinition:
    # Studies of files need no source, and so no download.
    needs_sources = any(study.turbine for study in getattr(home.settings.studies, kind).values())
    sources = ["turbines", "reanalysis" if is_gridded(home) else "station_exposure"]
    return table_asset(
        home,
        (STUDY_TABLES[kind],),
        lambda current, _: refresh_studies(current, kind),
        deps=sources if needs_sources else [],
        group_name="studies",
    )
