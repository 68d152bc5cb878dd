"""Run the studies that vkpipeline.toml names, and keep their tables and reports."""

from dataclasses import replace as changed

import polars as pl

from vkpipeline.errors import InputError
from vkpipeline.home import Home
from vkpipeline.pipeline.studies.hydrogen import hydrogen_study
from vkpipeline.pipeline.studies.profile import profile_study
from vkpipeline.pipeline.studies.result import Result
from vkpipeline.pipeline.studies.site import load_site
from vkpipeline.pipeline.studies.storage import storage_study
from vkpipeline.progress import log
from vkpipeline.settings.studies import HydrogenStudy, ProfileStudy, StorageStudy
from vkpipeline.warehouse.schema import Table
from vkpipeline.warehouse.write import Written, replace


def store_studies(home: Home, kind: str, table: Table) -> Written:
    """Replace the table by all studies of a kind: profile, storage or hydrogen."""
    frames = []
    for name, study in getattr(home.settings.studies, kind).items():
        try:
            result = _run(home, study)
        except InputError as error:
            raise InputError(f"[studies.{kind}.{name}]: {error}") from None
        rows = result.series() if kind == "profile" else result.summary
        frames.append(rows.with_columns(study=pl.lit(name)))
        report = home.reports / f"{kind}_{name}.html"
        changed(result, title=f"{result.title}: {name}").report(report)
        log.info("Wrote %s.", report)
    return replace(home, {table: pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()})


def _run(home: Home, study: ProfileStudy | StorageStudy | HydrogenStudy) -> Result:
    paths = {key: str(home.path(name)) for key in ("file", "load_file") if (name := getattr(study, key, None))}
    study = study.model_copy(update=paths)
    site = load_site(study, home)
    if isinstance(study, ProfileStudy):
        return profile_study(study, site)
    return storage_study(study, site) if isinstance(study, StorageStudy) else hydrogen_study(study, site)
