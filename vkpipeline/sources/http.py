"""HTTP with timeouts and retries. Every failure ends as a `SourceError`."""

import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx
import stamina

from vkpipeline.common.atomic import replacing
from vkpipeline.common.errors import SourceError
from vkpipeline.common.progress import log
from vkpipeline.common.times import to_utc, utc_now
from vkpipeline.common.urls import shown_url

T = TypeVar("T")

MAX_WAIT_S = 60.0
BODY_START_BYTES = 2000
_PASSING = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError)


class HttpStatusError(SourceError):
    """The server answered, but not with what was asked for. `body` is the start of its answer."""

    def __init__(self, message: str, status: int, body: str = "", retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.body = body
        self.retry_after_s = retry_after_s

    @property
    def is_passing(self) -> bool:
        return _is_passing(self.status)


@dataclass
class Exchange:
    """A request and its answer, without the headers and the query, which may hold secrets."""

    method: str
    url: str
    status: int
    content_type: str
    body_start: bytes = b""

    def __str__(self) -> str:
        return f"{self.method} {self.url}: {self.status} {self.content_type!a}".removesuffix(" ''")


_exchanges: ContextVar[list[Exchange] | None] = ContextVar("exchanges", default=None)


@contextmanager
def recorded() -> Iterator[list[Exchange]]:
    """Inside the block each request is made only once, and is added to the list."""
    exchanges: list[Exchange] = []
    token = _exchanges.set(exchanges)
    try:
        yield exchanges
    finally:
        _exchanges.reset(token)


def _note_body(start: bytes) -> None:
    if exchanges := _exchanges.get():
        exchanges[-1].body_start = start


@cache
def _trusted() -> ssl.SSLContext:
    """Reading the certificates takes longer than most requests."""
    return httpx.create_ssl_context()


class Http:
    """One connection pool to one source. Headers may hold tokens, so no message or log shows them.

    `rate_limit_wait` gives the seconds to wait after a 429 without Retry-After, or False to give up.
    """

    def __init__(
        self,
        source_name: str,
        timeout_s: float = 30,
        attempts: int = 4,
        max_bytes: int = 2**30,
        rate_limit_wait: Callable[[HttpStatusError], bool | float] = lambda _: True,
    ) -> None:
        self.source_name, self._max_bytes = source_name, max_bytes
        self._attempts, self._rate_limit_wait = attempts, rate_limit_wait
        self._client = httpx.Client(
            timeout=timeout_s, headers={"User-Agent": "vkpipeline"}, verify=_trusted()
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()

    def request(self, method: str, url: str, **options: Any) -> httpx.Response:
        """A successful response, read whole. `options` are those of `httpx.Client.request`.

        If a server ignores a Range header, its body is left unread: that is an `HttpStatusError` of 200.
        """
        return self._send(method, url, self._read_whole, options)

    def get(self, url: str, **options: Any) -> httpx.Response:
        return self.request("GET", url, **options)

    def download(self, url: str, path: Path) -> None:
        """Stream `url` to `path`, which changes only once every announced byte has come."""

        def save(response: httpx.Response) -> None:
            # httpx compares the body with its Content-Length, and raises inside this block.
            with replacing(path) as scratch, scratch.open("wb") as file:
                for piece in response.iter_bytes():
                    if not file.tell():
                        _note_body(piece[:BODY_START_BYTES])
                    file.write(piece)

        self._send("GET", url, save, {})

    def _send(self, method: str, url: str, use: Callable[[httpx.Response], T], options: dict[str, Any]) -> T:
        headers = {name.lower() for name in options.get("headers") or {}}
        # A redirect would carry a token to whichever host it names.
        options = {
            "follow_redirects": headers <= {"range", "if-range", "accept", "accept-encoding"}
        } | options
        exchanges = _exchanges.get()
        attempts = self._attempts if exchanges is None else 1
        try:
            for attempt in stamina.retry_context(
                on=self._retry_wait, attempts=attempts, timeout=None, wait_initial=0.5, wait_jitter=0.25
            ):
                with attempt, self._client.stream(method, url, **options) as response:
                    if exchanges is not None:
                        kind = response.headers.get("Content-Type", "")
                        exchanges.append(Exchange(method, shown_url(url), response.status_code, kind))
                    self._check_status(url, response, ranged="range" in headers and method == "GET")
                    result = use(response)
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeEncodeError) as error:
            raise SourceError(
                f"{self.source_name}: cannot get {shown_url(url)}: {_cause(error)}. "
                "Check the address and your connection, or try again later."
            ) from None
        return result

    def _retry_wait(self, error: BaseException) -> bool | float:
        """False to give up, True for the usual back-off, or the seconds that the server asked for."""
        if not isinstance(error, HttpStatusError):
            return isinstance(error, _PASSING)
        if error.is_passing and error.retry_after_s is not None:
            return min(max(error.retry_after_s, 0.01), MAX_WAIT_S)
        return self._rate_limit_wait(error) if error.status == 429 else error.is_passing

    def _read_whole(self, response: httpx.Response) -> httpx.Response:
        """Counts the unpacked bytes, so a small answer cannot unpack to fill the memory."""
        body = bytearray()
        for piece in response.iter_bytes():
            body += piece
            if len(body) > self._max_bytes:
                raise SourceError(
                    f"{self.source_name}: {shown_url(str(response.url))} sent more than "
                    f"{self._max_bytes / 1e6:,.0f} MB, which cannot be what was asked for. Check the address."
                )
        _note_body(bytes(body[:BODY_START_BYTES]))
        headers = [pair for pair in response.headers.multi_items() if pair[0] != "content-encoding"]
        return httpx.Response(
            response.status_code, headers=headers, content=bytes(body), request=response.request
        )

    def _check_status(self, url: str, response: httpx.Response, ranged: bool) -> None:
        status = response.status_code
        start = f"{self.source_name}: {shown_url(url)}"
        if ranged and status == 200:
            raise HttpStatusError(f"{start} is not served in ranges. Download it and give its path.", status)
        if response.is_success:
            return
        _note_body(content := next(response.iter_bytes(BODY_START_BYTES), b""))
        body = content.decode(errors="replace")
        remedy = "Try again later." if _is_passing(status) else "Check the address and your access to it."
        message = f"{start} answered {status} {httpx.codes.get_reason_phrase(status)}. {remedy}"
        raise HttpStatusError(message, status, body, _seconds(response.headers.get("Retry-After", "")))


def _is_passing(status: int) -> bool:
    return status in (408, 429) or status >= 500


def _seconds(retry_after: str) -> float | None:
    """Retry-After holds either seconds or a date."""
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        time: datetime = parsedate_to_datetime(retry_after)
    except ValueError:
        return None
    return (to_utc(time) - utc_now()).total_seconds()


def _cause(error: BaseException) -> str:
    if isinstance(error, httpx.TimeoutException):
        return "no answer in time"
    if isinstance(error, httpx.RemoteProtocolError | httpx.ReadError):
        return "the answer was cut off"
    if isinstance(error, httpx.LocalProtocolError | UnicodeEncodeError):
        return "the request holds characters that HTTP does not allow"  # Their own text quotes the header.
    return str(error).rstrip(".") or type(error).__name__


def _log_retry(details: stamina.instrumentation.RetryDetails) -> None:
    log.info("Trying again in %.1f s after: %s", details.wait_for, _cause(details.caused_by))


# Left alone, stamina logs through structlog, which writes to standard output.
stamina.instrumentation.set_on_retry_hooks([_log_retry])
