"""Send a message through Apprise.

Its URLs hold passwords, so no message or log shows more than their scheme.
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
    number: int
    url: str = field(repr=False)

    def __str__(self) -> str:
        scheme = re.match(r"[A-Za-z0-9]{1,20}://", self.url)
        return f"URL {self.number}" + (f" ({scheme[0]})" if scheme else "")

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.url.encode(errors="replace")).hexdigest()[:8]

    def service(self) -> "Apprise":
        """Raises if Apprise does not understand the URL. Nothing is sent."""
        from apprise import Apprise

        # Their messages may quote the URL.
        for name in ("apprise", "urllib3"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        service = Apprise()
        if not service.add(self.url):
            raise InputError(
                f"Cannot notify {self}: Apprise does not understand it. "
                f"Mend it under [monitor] or in {NOTIFY_VARIABLE}."
            )
        return service

    def send(self, title: str, body: str, *, is_bad: bool) -> None:
        kind = "failure" if is_bad else "success"
        if not self.service().notify(body, title, kind, body_format="text", timeout=TIMEOUT_S):
            raise SourceError(f"Cannot notify {self}: it did not take the message. Check it and its server.")


def recipients(settings: MonitorSettings) -> list[Recipient]:
    """Those of the settings, then those of the environment, where spaces part them."""
    urls = dict.fromkeys([*settings.notify, *os.environ.get(NOTIFY_VARIABLE, "").split()])
    return [Recipient(number, url) for number, url in enumerate(urls, 1)]
