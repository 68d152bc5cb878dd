"""Notify each recipient once when a problem appears, and once when it is resolved.

This runs outside Dagster, so it still works when Dagster's daemon hangs or cannot write.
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

# A disk warning is resolved only once the free space is this multiple of the needed space, because free space
# swings with each publish.
DISK_MARGIN = 1.25
# notified.json is padded to at least this size.
RECORD_BYTES = 8192

# The problems that were reported: {recipient's fingerprint: {problem's key: its title}}.
Told = dict[str, dict[str, str]]


@dataclass
class Watcher:
    """Checks a home's health on each call of `look`, and sends notifications of new and resolved problems.

    A problem counts as resolved once it has been absent for `calm_s` seconds. Errors in here are logged and
    never stop a run.
    """

    home: Home
    calm_s: float = 0
    _monitor: MonitorSettings = field(default_factory=MonitorSettings)
    _seen_at: dict[str, float] = field(default_factory=dict)

    def look(self, failure: Problem | None = None, *, only_runs: bool = False) -> None:
        """Check once for problems such as stale data or failed runs, and notify of new and resolved ones.

        `failure` is a further problem to report, which Dagster may not have recorded. With `only_runs`, only
        failed runs are reported, and nothing is reported as resolved.
        """
        home = Home(self.home.root)
        # If the settings are broken, keep the recipients that were read before, so they hear of that too.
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
        """Notify one recipient of the `problems` that are new, and of earlier ones that are resolved.

        `told` maps the key of each problem already reported to its title, and is updated in place. Keys in
        `unsure` are not reported as resolved; None stands for all keys. A failed message is retried at the
        next `look`.
        """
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
        """Return True if the problem `key` has been absent for `calm_s` seconds, so it counts as resolved."""
        now = time.monotonic()
        return now - self._seen_at.setdefault(key, now) >= self.calm_s

    def _send(self, recipient: Recipient, title: str, lines: list[str], *, is_bad: bool) -> None:
        body = "\n\n".join([*lines, f"Home: {self.home.root} on {platform.node()}"])
        recipient.send(f"vkpipeline: {title}", body, is_bad=is_bad)


@contextmanager
def watched(home: Home) -> Iterator[Watcher]:
    """Wrap an hourly pipeline run: afterwards, notify the operator of new and resolved problems in `home`.

    An exception from the block is reported as a failed run and raised again. Yields the `Watcher` that does
    the checking, for further checks inside the block.
    """
    watcher = Watcher(home)
    try:
        yield watcher
    except Exception as error:
        text = str(error).partition("\n")[0] if isinstance(error, VkpipelineError) else type(error).__name__
        watcher.look(Problem(RUN, "hourly_cycle", "A run of hourly_cycle failed", text))
        raise
    watcher.look()


def _problems(home: Home) -> tuple[list[Problem], set[str] | None]:
    """Return the current problems, such as stale data, and the keys of those not to report as resolved yet.

    The set holds the low-disk problem while free space is not well above its limit. It is None if the
    installation's files cannot be read, and then nothing counts as resolved.
    """
    try:
        health = assess(home)
    except (InputError, OSError) as error:
        return [Problem(UNREADABLE, "", "The home cannot be read", str(error))], None
    problems = health.problems()
    if health.last_run is None and health.data_status == "empty":
        # A new home that has not run yet is not stale.
        problems = [problem for problem in problems if problem.kind != STALE]
    if health.unreadable:
        return problems, None
    return problems, {DISK} if health.free_bytes < DISK_MARGIN * health.needed_bytes else set()


@contextmanager
def _record(home: Home) -> Iterator[Told]:
    """Yield the problems already reported, as {recipient's hash: {problem's key: title}}, and save changes.

    They are kept in notified.json, which is locked for the block. The file is padded and overwritten in
    place, so that saving needs no new space on a full disk.
    """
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
