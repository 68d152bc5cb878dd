"""Download ERA5 from the Climate Data Store (CDS) into a cache of monthly files, one job at a time."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from vkpipeline.common.atomic import replacing, write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.common.times import Window
from vkpipeline.sources.http import Http
from vkpipeline.sources.reanalysis.area import Area
from vkpipeline.sources.reanalysis.cds import Cds, JobLost
from vkpipeline.sources.reanalysis.credentials import Credentials
from vkpipeline.sources.reanalysis.delivery import open_delivery, span_of

# ERA5's provisional early release is published this late.
DELAY = timedelta(days=5)
# The final release takes two or three months. It is first looked for this long after a month's end.
FINAL_AFTER = timedelta(days=60)
# The wait before an incomplete month is downloaded again.
RETRY_INCOMPLETE = timedelta(days=1)
# The wait before a month that is still provisional is downloaded again.
RETRY_PROVISIONAL = timedelta(days=7)
# ERA5's record starts here.
FIRST_MONTH = datetime(1940, 1, 1)
# The pause between two polls of a job grows from the first value to the second.
FIRST_POLL_S, LONGEST_POLL_S = 1.0, 60.0
VARIABLES = (
    "10m_u_component_of_wind",
    "10m_v_component_of_wind",
    "100m_u_component_of_wind",
    "100m_v_component_of_wind",
    "instantaneous_10m_wind_gust",
    "2m_temperature",
    "surface_pressure",
)

Answer = TypeVar("Answer", bound=BaseModel)


class _Job(BaseModel):
    """The pending CDS job, saved as job.json so that a later run can resume waiting for it."""

    job_id: str
    month: datetime
    area: Area
    asked_at: datetime


class _Note(BaseModel):
    """The metadata of a cached month, saved as JSON beside its NetCDF file.

    `complete` says that the file spans the whole month, and `provisional` that it has early-release values.
    """

    area: Area
    asked_at: datetime
    complete: bool
    provisional: bool


def months_of(window: Window) -> Iterator[datetime]:
    """Yield the start of each month that `window` touches, from 1940 on."""
    month = max(window.start.replace(day=1, hour=0), FIRST_MONTH)
    while month < window.end:
        yield month
        month = next_month(month)


def next_month(month: datetime) -> datetime:
    """Return the start of the month after the one that starts at `month`."""
    return (month + timedelta(days=32)).replace(day=1)


@dataclass(frozen=True)
class Downloads:
    """The cache of monthly ERA5 files in `folder`, and the downloads that keep it up to date.

    A cached month counts only if it covers `area`. `now` is the current time. `stored` are the months that
    the warehouse already has; those missing from the cache are downloaded last, except for the newest.
    """

    folder: Path
    area: Area
    now: datetime
    stored: frozenset[datetime] = frozenset()

    def files(self) -> dict[datetime, Path]:
        """Return the cached files that cover `area`, keyed by the start of their month."""
        notes = sorted(self.folder.glob("[12][0-9][0-9][0-9]-[01][0-9].json"))
        months = [datetime.strptime(note.stem, "%Y-%m") for note in notes]
        return {month: self._file(month) for month in months if self._note(month)}

    def due(self, window: Window) -> list[datetime]:
        """Return the starts of the ERA5 months to download, in the order in which to fetch them.

        They are the published months of `window` that the cache lacks, and the cached months before
        `window.end` for which the Climate Data Store may now have more complete or final data. The oldest
        comes first, but uncached months that the database already holds, other than its newest, go last.
        """
        wanted = set(months_of(Window(window.start, min(window.end, self.now - DELAY))))
        cached = {month for month in self.files() if month < window.end}
        newest = max(self.stored, default=None)
        due = [month for month in sorted(wanted | cached) if self._is_due(month)]
        return sorted(due, key=lambda month: month in self.stored and month not in {*cached, newest})

    def fetch(self, credentials: Credentials, window: Window, wait_s: float | None) -> None:
        """Download from the Climate Data Store the ERA5 months of `window` that the cache lacks.

        Cached months that were incomplete or provisional are fetched again once better data may be there.
        After `wait_s` seconds, a job that is still queued is left for the next call; None waits without
        limit. If another process is downloading, this returns at once, unless `wait_s` is None.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        deadline = time.monotonic() + (float("inf") if wait_s is None else wait_s)
        lock = FileLock(self.folder / "job.lock", timeout=-1 if wait_s is None else 0)
        try:
            with lock, Http("CDS", timeout_s=60) as http:
                self._fetch_due(Cds(http, credentials), window, deadline)
        except Timeout:
            log.info("Another run is downloading ERA5.")

    def _fetch_due(self, cds: Cds, window: Window, deadline: float) -> None:
        """Download the missing and outdated ERA5 months for `window`, one Climate Data Store job at a time.

        A job that an earlier run left pending comes first. Stops if a job is not finished by `deadline`, a
        value of `time.monotonic()`.
        """
        due, job = self.due(window), _read(self._job_file, _Job)
        if job and job.area.holds(self.area) and self._is_due(job.month):
            due = [job.month, *(month for month in due if month != job.month)]
        else:
            job = None
        for month in track(due, "ERA5 months"):
            name = f"{month:%Y-%m}"
            try:
                if not (job and job.month == month and cds.status(job.job_id)):
                    job = self._submit(cds, month)
                if not _wait(cds, job, deadline):
                    log.info("ERA5 for %s is still queued at the CDS. The next run goes on.", name)
                    return
                self._collect(cds, job)
            except JobLost as error:
                self._job_file.unlink(missing_ok=True)
                raise JobLost(f"ERA5 for {name}: {error}") from None
            self._job_file.unlink()

    def _submit(self, cds: Cds, month: datetime) -> _Job:
        """Submit a CDS job for `month`, and save it so that a later run can resume it."""
        area = self.area.widened()
        job = _Job(job_id=cds.submit(self._request(month, area)), month=month, area=area, asked_at=self.now)
        write_text(self._job_file, job.model_dump_json())
        log.info("Asked the CDS for ERA5 of %s. Its queue can take hours.", f"{month:%Y-%m}")
        return job

    def _request(self, month: datetime, area: Area) -> dict[str, Any]:
        """Return the CDS request for all hours of the published days of `month` in `area`."""
        last_day = min(next_month(month) - timedelta(days=1), self.now - DELAY).day
        return {
            "product_type": ["reanalysis"],
            "variable": VARIABLES,
            "year": [f"{month:%Y}"],
            "month": [f"{month:%m}"],
            "day": [f"{day:02}" for day in range(1, last_day + 1)],
            "time": [f"{hour:02}:00" for hour in range(24)],
            "area": area,
            "data_format": "netcdf",
            "download_format": "unarchived",
        }

    def _collect(self, cds: Cds, job: _Job) -> None:
        """Download a finished job's month of ERA5 into the cache, with a JSON file of metadata beside it.

        The metadata has the area, the time of the request, and whether the month is complete or provisional.
        The download replaces the cached month only after it has been opened and validated; otherwise
        `JobLost` is raised.
        """
        file, month = self._file(job.month), Window(job.month, next_month(job.month))
        with replacing(file) as scratch:
            cds.download(job.job_id, scratch)
            try:
                with open_delivery([scratch], str(scratch)) as delivery:
                    span = span_of(delivery.wind)
                    provisional = any(variable.provisional.any() for variable in delivery.wind)
            except InputError as error:
                raise JobLost(str(error).replace(str(scratch), "the download")) from None
            if not span.overlap(month):
                raise JobLost(f"the download covers {span} instead. The next run asks again.")
        complete = span.overlap(month) == month
        note = _Note(area=job.area, asked_at=job.asked_at, complete=complete, provisional=provisional)
        write_text(file.with_suffix(".json"), note.model_dump_json())

    def _is_due(self, month: datetime) -> bool:
        """Return whether the ERA5 `month` needs a download.

        It does if it is not cached, or if the cached file is incomplete and was requested at least a day ago.
        A provisional (early-release) file is retried weekly, from 60 days after the month's end.
        """
        note = self._note(month)
        if note is None:
            return True
        age = self.now - note.asked_at
        if not note.complete:
            return age >= RETRY_INCOMPLETE
        return note.provisional and self.now >= next_month(month) + FINAL_AFTER and age >= RETRY_PROVISIONAL

    def _note(self, month: datetime) -> _Note | None:
        """Read the JSON metadata saved beside the cached ERA5 file of `month`.

        It gives the file's bounding box, when it was requested, and whether it is complete or provisional.
        Returns None if the month is not cached, or if that box does not cover the wanted `self.area`.
        """
        note = _read(self._file(month).with_suffix(".json"), _Note)
        return note if note and note.area.holds(self.area) and self._file(month).is_file() else None

    def _file(self, month: datetime) -> Path:
        return self.folder / f"{month:%Y-%m}.nc"

    @property
    def _job_file(self) -> Path:
        return self.folder / "job.json"


def _wait(cds: Cds, job: _Job, deadline: float) -> bool:
    """Poll the Climate Data Store until the download `job` has succeeded, and return True.

    Returns False if `deadline`, a value of `time.monotonic()`, would pass before the next poll. Raises
    `JobLost` if the job has failed or vanished.
    """
    pause_s = FIRST_POLL_S
    while (status := cds.status(job.job_id)) != "successful":
        if status is None:
            raise JobLost(f"CDS: job {job.job_id} has vanished. The next run asks again.")
        if time.monotonic() + pause_s > deadline:
            return False
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, LONGEST_POLL_S)
    return True


def _read(file: Path, model: type[Answer]) -> Answer | None:
    """Parse a JSON file as `model`; None if the file is missing or invalid."""
    try:
        return model.model_validate_json(file.read_bytes())
    except (FileNotFoundError, ValidationError):
        return None
