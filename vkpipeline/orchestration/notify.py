"""Send notifications through the Apprise library.

Apprise URLs hold passwords, so no message or log shows more than their scheme.
"""

import hashlib
import logging
import os
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from vkpipeline.common.errors import InputError, SourceError
from vkpipeline.settings.monitor import NOTIFY_VARIABLE, MonitorSettings

if TYPE_CHECKING:
    from apprise import Apprise

TIMEOUT_S = 30


@dataclass(frozen=True)
class Recipient:
    """One Apprise URL to notify. It prints as its `number` in the list and its scheme, never in full."""

    number: int
    url: str = field(repr=False)

    def __str__(self) -> str:
        scheme = re.match(r"[A-Za-z0-9]{1,20}://", self.url)
        return f"URL {self.number}" + (f" ({scheme[0]})" if scheme else "")

    @property
    def fingerprint(self) -> str:
        """A short hash of the URL, which identifies the recipient in files without revealing a password."""
        return hashlib.sha256(self.url.encode(errors="replace")).hexdigest()[:8]

    def service(self) -> "Apprise":
        """Return an Apprise client for the URL, without sending anything. Raises if the URL is invalid."""
        from apprise import Apprise

        # Silence these libraries, whose log messages may quote the URL.
        for name in ("apprise", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        service = Apprise()
        if not service.add(self.url):
            raise InputError(
                f"Cannot notify {self}: Apprise does not understand it. "
                f"Correct it under [monitor] or in {NOTIFY_VARIABLE}."
            )
        return service

    def send(self, title: str, body: str, *, is_bad: bool) -> None:
        """Send a message, marked as a failure if `is_bad` and else as a success. Raises if delivery fails."""
        kind = "failure" if is_bad else "success"
        if not self.service().notify(body, title, kind, body_format="text", timeout=TIMEOUT_S):
            raise SourceError(f"Cannot notify {self}: delivery failed. Check the URL and its server.")


def recipients(settings: MonitorSettings) -> list[Recipient]:
    """Return one recipient per notification URL in `settings.notify` and VKPIPELINE_NOTIFY, without repeats.

    That environment variable separates its URLs by spaces, and they come last.
    """
    urls = dict.fromkeys([*settings.notify, *os.environ.get(NOTIFY_VARIABLE, "").split()])
    return [Recipient(number, url) for number, url in enumerate(urls, 1)]
