"""The jobs, as selections of asset groups."""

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
# Dagster's own, which runs what is materialized from the asset graph.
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
)
PUBLISHED = "warehouse"
SCOPE_TAG = "vkpipeline/scope"
BACKFILL_TAG = "dagster/backfill"

OWN_SQL_GROUP = "own_sql"
# A user's project may have groups of the same names as ours.
OUR_TAG = "vkpipeline"

asset_job = partial(dg.define_asset_job, executor_def=dg.in_process_executor)

OURS = dg.AssetSelection.tag(OUR_TAG, "")
PUBLISHING = OURS & dg.AssetSelection.groups("staging", "marts", OWN_SQL_GROUP, "published")
# Slow or rare work, such as training and studies, is in other groups and stays out of the cycle.
HOURLY = OURS & dg.AssetSelection.groups("estimates", "forecasts", "minutes")
SOURCES = OURS & dg.AssetSelection.groups("sources")


def is_routine(context: dg.AssetExecutionContext) -> bool:
    """False if someone asked for this very asset, in the UI or through its own schedule."""
    return context.job_name in (HOURLY_JOB, BACKFILL_JOB)


def scope_of(context: dg.AssetExecutionContext) -> Scope:
    """Which hours the run computes. One that a user starts in the UI computes all."""
    default = Scope.NEWS if context.job_name == CATCH_UP_JOB else Scope.ALL
    text = context.run.tags.get(SCOPE_TAG, default)
    if text not in list(Scope):
        raise InputError(f"The tag {SCOPE_TAG} is {text!r}. Choose from {', '.join(Scope)}.")
    return Scope(text)


def build_jobs() -> dict[str, Any]:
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
