"""Define the Dagster jobs, as selections of asset groups, and the run tags that they read."""

from functools import partial
from typing import Any

import dagster as dg

from vkpipeline.common.errors import InputError
from vkpipeline.pipeline.gaps import Scope

HOURLY_JOB = "hourly_cycle"
CATCH_UP_JOB = "catch_up"
BACKFILL_JOB = "backfill"
REGISTRY_JOB = "registry_refresh"
PUBLISH_JOB = "publish"
TRAINING_JOB = "training"
VALIDATION_JOB = "validation"
WIND_INDEX_JOB = "wind_index_refresh"
METERS_JOB = "meters"
DELIVERY_JOB = "delivery"
# Dagster's implicit job, which runs whatever is materialized from the asset graph in the UI.
GRAPH_JOB = "__ASSET_JOB"
OWN_JOBS = (
    HOURLY_JOB,
    CATCH_UP_JOB,
    BACKFILL_JOB,
    REGISTRY_JOB,
    PUBLISH_JOB,
    TRAINING_JOB,
    VALIDATION_JOB,
    WIND_INDEX_JOB,
    METERS_JOB,
    DELIVERY_JOB,
)
# The name of the asset that publishes the snapshot.
PUBLISHED = "warehouse"
# The run tag that holds a `Scope`: which hours of its window the run computes.
SCOPE_TAG = "vkpipeline/scope"
# Dagster sets this tag on each run of a backfill that was started in the UI.
BACKFILL_TAG = "dagster/backfill"

OWN_SQL_GROUP = "own_sql"
# The tag on all of vkpipeline's assets. Groups are not enough, as a user's project may use the same names.
OUR_TAG = "vkpipeline"

asset_job = partial(dg.define_asset_job, executor_def=dg.in_process_executor)

OURS = dg.AssetSelection.tag(OUR_TAG, "")
PUBLISHING = OURS & dg.AssetSelection.groups("staging", "marts", OWN_SQL_GROUP, "published")
# Slow or rare work, such as training and studies, is in other groups and stays out of the cycle.
HOURLY = OURS & dg.AssetSelection.groups("estimates", "forecasts", "minutes")
SOURCES = OURS & dg.AssetSelection.groups("sources")


def is_routine(context: dg.AssetExecutionContext) -> bool:
    """Return True if the asset runs as part of the hourly job, or of the job that the command line runs.

    False means that the asset itself was asked for, in the Dagster UI or by its own schedule.
    """
    return context.job_name in (HOURLY_JOB, BACKFILL_JOB)


def scope_of(context: dg.AssetExecutionContext) -> Scope:
    """Return the run's `Scope`, which says which hours of its window to compute.

    The scope comes from the run's tag. Without a tag, the catch-up job computes only missing and revised
    hours, and any other run, such as one started in the UI, computes all hours.
    """
    default = Scope.NEWS if context.job_name == CATCH_UP_JOB else Scope.ALL
    text = context.run.tags.get(SCOPE_TAG, default)
    if text not in list(Scope):
        raise InputError(f"The tag {SCOPE_TAG} is {text!r}. Choose from {', '.join(Scope)}.")
    return Scope(text)


def build_jobs() -> dict[str, Any]:
    """Return, by name, the Dagster jobs that exist whatever the settings.

    They are the hourly run, the catch-up on missed hours, the backfill, the turbine registry's refresh and
    the publishing of the database.
    """
    jobs = [
        asset_job(
            HOURLY_JOB,
            SOURCES | HOURLY | PUBLISHING,
            description="Fetch what is new, compute the chosen hours and publish. Backfill with this job.",
        ),
        asset_job(
            CATCH_UP_JOB, HOURLY | PUBLISHING, description="Compute hours from data that is already loaded."
        ),
        asset_job(BACKFILL_JOB, OURS, description="What the command line runs, on the assets that it needs."),
        asset_job(
            REGISTRY_JOB,
            dg.AssetSelection.assets("turbines") | PUBLISHING,
            description="Read the fleet again.",
        ),
        asset_job(PUBLISH_JOB, PUBLISHING, description="Update the marts and publish a snapshot."),
    ]
    return {job.name: job for job in jobs}
