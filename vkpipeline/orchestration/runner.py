"""Run Dagster jobs in this process, for the command line. They show in the UI like any other run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from uuid import uuid4

import dagster as dg
from sqlalchemy.exc import OperationalError

from vkpipeline.assets.forecasts import MODEL_ASSET
from vkpipeline.assets.history import forget_old_runs
from vkpipeline.assets.hour_events import check_partitions_once
from vkpipeline.assets.jobs import (
    BACKFILL_JOB,
    CATCH_UP_JOB,
    DELIVERY_JOB,
    HOURLY_JOB,
    PUBLISHING,
    REGISTRY_JOB,
    SCOPE_TAG,
)
from vkpipeline.assets.meters import METER_ASSETS
from vkpipeline.assets.partitions import LONGEST_RUN_HOURS, RUN_HOURS, range_tags
from vkpipeline.assets.resource import EXIT_STATUS, close_dead_runs
from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import HOUR, Window, floor_hour, utc_now, windows_of
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.orchestration.instance import open_instance
from vkpipeline.orchestration.interrupts import watching_interrupts
from vkpipeline.pipeline.gaps import Scope, late_windows, unfinished_hours
from vkpipeline.pipeline.ingest.fleet import claim_weekly_refresh
from vkpipeline.pipeline.step import HourlyStep
from vkpipeline.pipeline.steps import hourly_steps
from vkpipeline.pipeline.validate.daily import is_validation_due
from vkpipeline.settings.home import Home
from vkpipeline.studies.forecast.delivery import due_day
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import is_published

# A backfill is split into runs of about this many rows per table. Each run ends by publishing.
RUN_ROWS = 40_000_000
# A run config that silences Dagster's console log. Our own log already reaches the terminal.
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@contextmanager
def runner_for(home: Home) -> Iterator["Runner"]:
    """Yield a `Runner`, which runs the Dagster jobs of the installation in `home` in this process.

    Runs whose process was killed are first marked as failed. The Dagster instance is closed after the block.
    """
    try:
        with open_instance(home) as instance:
            close_dead_runs(home, instance)
            check_partitions_once(home, instance)
            yield Runner(home, instance)
    except OperationalError as error:
        raise VkpipelineError(
            f"Dagster cannot keep its records: {str(error.orig).strip()}. Check the free disk space and "
            f"{home.dagster / 'dagster.yaml'}, then run the command again: finished hours are kept."
        ) from None


@dataclass
class Runner:
    """Runs a home's Dagster jobs in this process, and raises their failures as `VkpipelineError`."""

    home: Home
    instance: dg.DagsterInstance

    @cached_property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.home)

    @cached_property
    def definitions(self) -> dg.Definitions:
        return build_definitions(self.home)

    @cached_property
    def graph(self):  # type: ignore[no-untyped-def]  # Dagster does not export the type.
        return self.definitions.resolve_asset_graph()

    def materialize(
        self,
        names: Sequence[str],
        window: Window | None = None,
        scope: Scope = Scope.ALL,
        *,
        publish: bool = True,
    ) -> None:
        """Materialize the Dagster assets `names` in one run, for the hours of `window`.

        `scope` says which of those hours are computed, such as all or only the missing and revised ones. With
        `publish`, the run also refreshes the SQL models and publishes the database to its readers.
        """
        keys = {dg.AssetKey(name) for name in names}
        self._execute(
            BACKFILL_JOB, window, scope, list(keys | PUBLISHING.resolve(self.graph) if publish else keys)
        )

    def cycle(self) -> None:
        """Fetch new data, compute and publish the last full hour, and then do any other work that is due.

        That work is what Dagster's schedules and sensor would start: the delivery, the weekly refresh of the
        turbine registry, catching up on missed and revised hours, deleting old runs, and the daily
        validation.
        """
        end = floor_hour(utc_now())
        self._require_within(Window(end - HOUR, end))
        try:
            self._execute(HOURLY_JOB, Window(end - HOUR, end), Scope.NEWS)
        except VkpipelineError:
            # An earlier issue may still cover tomorrow.
            self._deliver()
            raise
        self._deliver()
        if claim_weekly_refresh(self.warehouse):
            try:
                self._execute(REGISTRY_JOB, None, Scope.NEWS)
            except VkpipelineError as error:
                log.warning("The registry was not refreshed, so the turbines stay as they are. %s", error)
        # An hour that has ended meanwhile is left to its own cycle.
        for window in late_windows(self.warehouse, hourly_steps(self.home), utc_now(), until=end):
            for piece in window.split(RUN_HOURS):
                log.info("Catching up on %s.", piece)
                self._execute(CATCH_UP_JOB, piece, Scope.NEWS)
        forget_old_runs(self.home, self.instance)
        if is_validation_due(self.warehouse):
            try:
                self.materialize(["validation_scores"])
            except InputError as error:
                log.warning("The estimates were not scored. %s", error)

    def backfill(self, window: Window, select: Sequence[str] = (), scope: Scope = Scope.UNFINISHED) -> None:
        """Compute past hours in `window` for the assets named in `select` and their upstream, then publish.

        `scope` says which hours are computed; by default those that are missing, failed or out of date.
        Without `select`, all hourly assets run, but the forecasts and the minute-by-minute simulation compute
        only the window's last day and those of their stored hours that are out of date.
        """
        self._require_within(window)
        steps = {step.name: step for step in hourly_steps(self.home)}
        known = self._names(dg.AssetSelection.all())
        if unknown := [name for name in select if name not in known]:
            raise InputError(
                f"--select: this home has no asset {unknown[0]!r}. Choose from {', '.join(known)}."
            )
        needed = self._upstream(select or [name for name, step in steps.items() if not step.extra])
        after_hours = dg.AssetSelection.assets(*steps).downstream()
        later = [name for name in self._names(after_hours) if name in needed and name not in steps]
        read = needed if select else self._upstream(list(steps))
        if first := [name for name in read if name not in steps and name not in later]:
            self.materialize(first, window, scope, publish=False)
        self._fill([step for name, step in steps.items() if name in needed], window, scope)
        if not select:
            extras = [step for step in steps.values() if step.extra]
            if scope is not Scope.OUTDATED:
                self._fill(
                    extras, Window(max(window.start, window.end - timedelta(days=1)), window.end), scope
                )
            self._fill(extras, window, Scope.OUTDATED, tell=False)
        if later or not is_published(self.warehouse):
            self.materialize(later)

    def _deliver(self) -> None:
        """Deliver tomorrow's forecast if that is due. A failure is a warning, and a failed run in Dagster."""
        if due_day(self.warehouse, utc_now()):
            try:
                self._execute(DELIVERY_JOB, None, Scope.NEWS)
            except VkpipelineError as error:
                log.warning("%s", error)

    def _fill(self, steps: list[HourlyStep], window: Window, scope: Scope, *, tell: bool = True) -> None:
        """Run the hourly pipeline `steps` over `window`, split into Dagster runs of bounded size.

        `scope` says which hours are computed, such as all or only the missing and revised ones. With `tell`,
        logs a line if there is nothing to compute.
        """
        names = [step.name for step in steps]
        due = windows_of(unfinished_hours(self.warehouse, steps, window, scope), bridge_hours=7 * 24)
        if names and tell and not due:
            log.info("Up to date: %s.", ", ".join(names))
        if scope is Scope.FORCED and any(step.tables[0].is_record for step in steps):
            log.warning("--force replaces the forecasts issued for %s with replays.", window)
        turbines = self.warehouse.query("SELECT count(*) FROM turbines").item()
        rows_per_hour = turbines * max((step.rows_per_turbine_hour for step in steps), default=1)
        run_hours = min(LONGEST_RUN_HOURS, max(RUN_HOURS, RUN_ROWS // max(rows_per_hour, 1)))
        for piece in track([piece for part in due for piece in part.split(run_hours)], "Backfill"):
            log.info("Computing %s: %s.", piece, ", ".join(names))
            self.materialize(names, piece, scope)

    def _names(self, selection: dg.AssetSelection) -> list[str]:
        return sorted(key.to_user_string() for key in selection.resolve(self.graph))

    def _upstream(self, names: Sequence[str]) -> list[str]:
        """Return the names of the assets `names` and of all assets upstream of them.

        The asset that trains the forecast model is included only if it is in `names`, as a forecast uses
        whichever model exists.
        """
        needed = self._names(dg.AssetSelection.assets(*names).upstream())
        # The meters take minutes and a large download, so they too must be asked for.
        unasked = {MODEL_ASSET, *(() if set(names) & set(METER_ASSETS) else METER_ASSETS)}
        return [name for name in needed if name not in unasked or name in names]

    def _require_within(self, window: Window) -> None:
        """Raise `InputError` unless `window` lies between the home's start and the last full hour."""
        start, end = self.home.settings.start, floor_hour(utc_now())
        if window.start < start:
            raise InputError(
                f"{window} begins before this home's start, {start:%Y-%m-%d %H:%M}. "
                f"Choose a later time, or set an earlier `start` in {self.home.settings_file}."
            )
        if window.end > end:
            raise InputError(f"{window} reaches into the future. The latest end is {end:%Y-%m-%dT%H:%M}.")

    def _execute(
        self, job: str, window: Window | None, scope: Scope, keys: list[dg.AssetKey] | None = None
    ) -> None:
        """Run the Dagster `job`, or only its assets `keys`, in this process, and raise if it fails.

        `window` gives the hourly partitions, and `scope` which of them to compute, such as all or only the
        missing and revised ones. An interrupt cancels the run.
        """
        definition, run_id = self.definitions.resolve_job_def(job), str(uuid4())
        tags = {SCOPE_TAG: scope.value, **(range_tags(window) if window else {})}
        with watching_interrupts() as is_interrupted:
            try:
                result = definition.execute_in_process(
                    QUIET, self.instance, asset_selection=keys, tags=tags, run_id=run_id, raise_on_error=False
                )
            finally:
                if is_interrupted():
                    if (run := self.instance.get_run_by_id(run_id)) and not run.is_success:
                        self.instance.report_run_canceled(run, "The command was stopped.")
                    raise KeyboardInterrupt from None
        if not result.success:
            raise _failure(result)


def _failure(result: dg.ExecuteInProcessResult) -> VkpipelineError:
    """Return the error to raise for a failed run: that of its first failed step, with its exit status."""
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if known := failure.user_failure_data:
            status = known.metadata.get(EXIT_STATUS)
            kind = InputError if status and status.value == InputError.exit_status else VkpipelineError
            return kind(known.description)
        return VkpipelineError(f"{event.step_key} failed unexpectedly. Please report this:\n{failure.error}")
    return VkpipelineError(f"Run {result.run_id} did not finish. Run the command again to resume.")
