"""Tell each recipient of a problem once, and again when it is over.

This runs beside Dagster and not in it, so it also speaks when the daemon hangs or cannot write.
"""

import json
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from filelock import FileLock

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.orchestration.health import DISK, RUN, STALE, UNREADABLE, Problem, assess
from vkpipeline.orchestration.notify import Recipient, recipients
from vkpipeline.settings.home import Home
from vkpipeline.settings.monitor import MonitorSettings

# Free space swings with each publish, so the warning ends only well above its limit.
DISK_MARGIN = 1.25
RECORD_BYTES = 8192

# By recipient, the title of each problem that they were told of, under its key.
Told = dict[str, dict[str, str]]


@dataclass
class Watcher:
    """A problem is over once it has stayed away for `calm_s`. Nothing that fails in here stops a run."""

    home: Home
    calm_s: float = 0
    _monitor: MonitorSettings = field(default_factory=MonitorSettings)
    _seen_at: dict[str, float] = field(default_factory=dict)

    def look(self, failure: Problem | None = None, *, only_runs: bool = False) -> None:
        """`failure` is one that Dagster may not have recorded. `only_runs` tells of failed runs alone."""
        home = Home(self.home.root)
        # Broken settings are news too, for the recipients that were known before.
        with suppress(InputError, OSError):
            self._monitor = home.settings.monitor
        if not (everyone := recipients(self._monitor)):
            return
        try:
            problems, unsure = _problems(home)
            if failure and not any(problem.kind == failure.kind for problem in problems):
                problems.append(failure)
            if only_runs:
                problems, unsure = [problem for problem in problems if problem.kind == RUN], None
            self._seen_at |= dict.fromkeys((problem.key for problem in problems), time.monotonic())
            with _record(home) as told:
                for recipient in everyone:
                    self._tell(recipient, told.setdefault(recipient.fingerprint, {}), problems, unsure)
        except Exception as error:
            # The text of an unforeseen error might quote a URL.
            cause = error.strerror if isinstance(error, OSError) else type(error).__name__
            log.warning("Cannot keep track of the notifications: %s.", cause)

    def _tell(
        self, recipient: Recipient, told: dict[str, str], problems: list[Problem], unsure: set[str] | None
    ) -> None:
        """Sends what `told` lacks, and updates it. What cannot be sent is tried again at the next look."""
        new = [problem for problem in problems if problem.key not in told]
        gone = [] if unsure is None else told.keys() - unsure - {problem.key for problem in problems}
        over = sorted(key for key in gone if self._is_calm(key))
        try:
            if new:
                self._send(recipient, "; ".join(one.title for one in new), list(map(str, new)), is_bad=True)
                told.update({problem.key: problem.title for problem in new})
            if over:
                titles = [told[key] for key in over]
                lines = [f"This is over: {title}." for title in titles]
                self._send(recipient, f"Resolved: {'; '.join(titles)}", lines, is_bad=False)
                for key in over:
                    del told[key]
        except VkpipelineError as error:
            log.warning("%s", error)

    def _is_calm(self, key: str) -> bool:
        now = time.monotonic()
        return now - self._seen_at.setdefault(key, now) >= self.calm_s

    def _send(self, recipient: Recipient, title: str, lines: list[str], *, is_bad: bool) -> None:
        body = "\n\n".join([*lines, f"Home: {self.home.root} on {platform.node()}"])
        recipient.send(f"vkpipeline: {title}", body, is_bad=is_bad)


@contextmanager
def watched(home: Home) -> Iterator[Watcher]:
    """Looks at the home after the block, which is an hourly cycle, however that ends."""
    watcher = Watcher(home)
    try:
        yield watcher
    except Exception as error:
        text = str(error).partition("\n")[0] if isinstance(error, VkpipelineError) else type(error).__name__
        watcher.look(Problem(RUN, "hourly_cycle", "A run of hourly_cycle failed", text))
        raise
    watcher.look()


def _problems(home: Home) -> tuple[list[Problem], set[str] | None]:
    """The problems, and the keys of those that cannot be called over yet; None if that holds for all."""
    try:
        health = assess(home)
    except (InputError, OSError) as error:
        return [Problem(UNREADABLE, "", "The home cannot be read", str(error))], None
    problems = health.problems()
    if health.last_run is None and health.data_status == "empty":
        # A new home has had no chance yet.
        problems = [problem for problem in problems if problem.kind != STALE]
    if health.unreadable:
        return problems, None
    return problems, {DISK} if health.free_bytes < DISK_MARGIN * health.needed_bytes else set()


@contextmanager
def _record(home: Home) -> Iterator[Told]:
    """Padded and written in place, so that it needs no new space on a full disk."""
    file = home.root / "notified.json"
    with FileLock(home.root / ".notified.lock", timeout=120):
        before = file.read_bytes() if file.exists() else b""
        try:
            told = json.loads(before)
        except ValueError:
            told = {}
        try:
            yield told
        finally:
            if (content := json.dumps(told).encode().ljust(max(RECORD_BYTES, len(before)))) != before:
                with file.open("r+b" if before else "wb") as stream:
                    stream.write(content)
