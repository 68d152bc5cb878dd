"""Store the results of studies in a home: those configured in vkpipeline.toml, and those saved by --save."""

import dataclasses
import os
import re
from typing import Any

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.settings.home import Home
from vkpipeline.settings.studies import NAME_PATTERN
from vkpipeline.studies.plant.result import Result
from vkpipeline.studies.plant.site import load_site
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.warehouse.tables.studies import STUDY_TABLES
from vkpipeline.warehouse.write import Written, replace


def refresh_studies(warehouse: Warehouse, kind: str) -> Written:
    """Run every simulation study of one `kind` that vkpipeline.toml defines, and store results and reports.

    `kind` is "profile" (turbulent wind), "storage" (turbine with battery) or "hydrogen" (turbine with
    electrolyser). If one study fails, the table of results and all reports stay as they were.
    """
    results = {}
    for name, study in getattr(warehouse.settings.studies, kind).items():
        try:
            results[name] = _run(warehouse, kind, study)
        except InputError as error:
            raise InputError(f"[studies.{kind}.{name}]: {error}") from None
    if not results:
        log.info("vkpipeline.toml has no section [studies.%s.NAME], so there is nothing to run.", kind)
    return _store(warehouse, kind, results, {"configured": True})


def require_free_name(home: Home, kind: str, name: str) -> None:
    """Raise InputError if `name` is invalid, or already names a study of this `kind` in vkpipeline.toml."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"--save: {name!r} is no name. Use up to 64 letters, digits, - and _.")
    if name in getattr(home.settings.studies, kind):
        raise InputError(f"--save: vkpipeline.toml has a {kind} study named {name}. Choose another name.")


def save_study(warehouse: Warehouse, kind: str, name: str, result: Result) -> None:
    """Store the `result` of a study run from the command line under `name`, and write its HTML report.

    `kind` ("profile", "storage" or "hydrogen") selects the table. A new snapshot of the warehouse is then
    published, so that readers see the result.
    """
    _store(warehouse, kind, {name: result}, {"configured": False, "study": name})
    publish(warehouse)
    log.info("The table %s holds the study %s.", STUDY_TABLES[kind].name, name)


def _store(warehouse: Warehouse, kind: str, results: dict[str, Result], replaced: dict[str, Any]) -> Written:
    """Store the simulation `results`, keyed by study name, and write an HTML report for each.

    `kind` selects the table: "profile" (turbulent wind) stores the time series, "storage" and "hydrogen" the
    summary. Existing rows that match all {column: value} pairs of `replaced` are deleted first. Its key
    "configured", true for studies defined in vkpipeline.toml, is required and also set on the new rows.
    Returns the row counts.
    """
    frames = [
        (result.series() if kind == "profile" else result.summary).with_columns(
            study=pl.lit(name), configured=replaced["configured"]
        )
        for name, result in results.items()
    ]
    rows = pl.concat(frames, how="diagonal_relaxed") if frames else pl.DataFrame()
    written = replace(warehouse, {STUDY_TABLES[kind]: rows}, where=replaced)
    for name, result in results.items():
        report = warehouse.home.reports / f"{kind}_{name}.html"
        dataclasses.replace(result, title=f"{result.title}: {name}").report(report)
        log.info("The report is %s", report)
    return written


def _run(warehouse: Warehouse, kind: str, study: Any) -> Result:
    """Run one study from vkpipeline.toml. `kind` is "profile", "storage" or "hydrogen".

    `study` holds its settings, in which relative file names start at the installation's folder.
    """
    # Imported here because they import numba, which would slow down loading Dagster's definitions.
    from vkpipeline.studies.plant.hydrogen import hydrogen_study
    from vkpipeline.studies.plant.profile import ProfileRun
    from vkpipeline.studies.plant.storage import run_storage

    files = {key: getattr(study, key, None) for key in ("file", "load_file")}
    study = study.model_copy(
        update={key: str(warehouse.home.path(name)) for key, name in files.items() if name}
    )
    if getattr(study, "group", None) and os.path.isfile(path := warehouse.home.path(study.group)):  # noqa: PTH113
        study = study.model_copy(update={"group": str(path)})
    if kind == "storage":
        return run_storage(study, warehouse)
    site = load_site(study, warehouse)
    return ProfileRun(study, site).result() if kind == "profile" else hydrogen_study(study, site)
