"""Serve the home's health at /metrics, in Prometheus' text format."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, Gauge, generate_latest

from vkpipeline.common.errors import LayoutError
from vkpipeline.common.times import EPOCH, HOUR
from vkpipeline.orchestration.health import Health, assess
from vkpipeline.warehouse.files.connection import Connection
from vkpipeline.web.context import reading

router = APIRouter()


@router.get("/metrics", include_in_schema=False)
def metrics(request: Request) -> Response:
    """Assess the home's health, and return it in Prometheus' text format."""

    @contextmanager
    def snapshot() -> Iterator[Connection]:
        with reading(request) as reader, reader.connection.cursor() as connection:
            yield connection

    health = assess(request.app.state.store.home, snapshot)
    return Response(generate_latest(_registry(health)), media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _registry(health: Health) -> CollectorRegistry:
    """Convert `health` to Prometheus gauges. Unknown figures are left out, as a zero would mislead."""
    run, age_hours = health.last_run, health.age_hours
    figures: dict[str, tuple[str, float | None]] = {
        "ok": ("1 if `status --check` passes.", not health.faults()),
        "data_stale": ("1 if the data is stale, or there is none.", health.data_status != "ok"),
        "data_age_seconds": ("Age of the newest estimate, from its end.", age_hours and age_hours * 3600),
        "newest_estimate_timestamp_seconds": (
            "The end of the newest estimated hour.",
            _seconds(health.newest_hour and health.newest_hour + HOUR),
        ),
        "newest_forecast_timestamp_seconds": ("The newest issue time.", _seconds(health.newest_forecast)),
        "last_run_failed": ("1 if the last run failed.", bool(run.error) if run else None),
        "last_run_timestamp_seconds": ("The end of the last run.", _seconds(run.ended if run else None)),
        "turbines": ("Turbines in the home.", health.turbines),
        "warehouse_bytes": ("The size of the snapshot.", health.warehouse_bytes),
        "disk_free_bytes": ("Free space on the home's disk.", health.free_bytes),
        "disk_needed_bytes": ("Free space below which the disk counts as nearly full.", health.needed_bytes),
    }
    registry = CollectorRegistry()

    def gauge(name: str, text: str, *labels: str) -> Gauge:
        return Gauge(name, text, labels, namespace="vkpipeline", registry=registry)

    for name, (text, value) in figures.items():
        if value is not None:
            gauge(name, text).set(value)
    partitions = gauge("partitions", "Hours without an estimate, failed, or on an older method.", "state")
    for state in ("missing", "failed", "outdated"):
        partitions.labels(state).set(getattr(health, f"{state}_hours"))
    jobs = gauge("job_failing", "1 for each job with a failure that no later run has repaired.", "name")
    for failure in health.failures:
        jobs.labels(failure.job).set(1)
    sources = gauge("source_failing", "1 for each source with missing or incomplete data.", "source", "cause")
    for source, text in health.source_problems.items():
        sources.labels(source, "layout" if LayoutError.is_told_by(text) else "other").set(1)
    return registry


def _seconds(time: datetime | None) -> float | None:
    """Convert a naive UTC time to seconds since 1970. None stays None."""
    return (time - EPOCH).total_seconds() if time else None
