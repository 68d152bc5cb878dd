"""An HTTP client with timeouts and retries. Every failed request raises a `SourceError`."""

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

# The longest wait before a retry, whatever a Retry-After header asks for.
MAX_WAIT_S = 60.0
# How much of a response's body is kept for error messages and for `vkpipeline doctor`.
BODY_START_BYTES = 2000
# Transport errors that are worth a retry.
_RETRIED = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError, httpx.DecodingError)


class HttpStatusError(SourceError):
    """The server answered with an HTTP status that does not deliver what was requested.

    `body` is the start of the response's body. `retry_after_s` is the wait that its Retry-After header asks
    for.
    """

    def __init__(self, message: str, status: int, body: str = "", retry_after_s: float | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.body = body
        self.retry_after_s = retry_after_s

    @property
    def is_temporary(self) -> bool:
        """Whether the status is one that a retry may cure: 408, 429 or a server error."""
        return _is_temporary(self.status)


@dataclass
class Exchange:
    """A record of one HTTP request and its response, for diagnostics.

    It leaves out the request's headers and the URL's query, which may hold secrets.
    """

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
    """Record the HTTP requests made inside the block, for diagnostics, and turn retries off meanwhile.

    Yields a list that gains an `Exchange`, a summary of request and response, for each response.
    """
    exchanges: list[Exchange] = []
    token = _exchanges.set(exchanges)
    try:
        yield exchanges
    finally:
        _exchanges.reset(token)


def _record_body(start: bytes) -> None:
    """Store the first bytes of a response's body in the latest diagnostic record, if recording is on."""
    if exchanges := _exchanges.get():
        exchanges[-1].body_start = start


@cache
def _ssl_context() -> ssl.SSLContext:
    """Return the shared SSL context. It is cached, as loading certificates is slower than most requests."""
    return httpx.create_ssl_context()


class Http:
    """An HTTP client for one data source, with a connection pool, retries and a limit on response size.

    `source_name` starts every error message. Headers may hold tokens, so no message or log shows them.
    `max_bytes` limits the responses that are read into memory.

    `rate_limit_wait` is called after a 429 without Retry-After. It returns the seconds to wait, True for the
    usual back-off, or False to give up.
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
            timeout=timeout_s, headers={"User-Agent": "vkpipeline"}, verify=_ssl_context()
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._client.close()

    def request(self, method: str, url: str, **options: Any) -> httpx.Response:
        """Send a request and return the successful response, with its whole body in memory.

        `options` are those of `httpx.Client.request`. If the server ignores a Range header, the body is left
        unread and an `HttpStatusError` with status 200 is raised.
        """
        return self._send(method, url, self._read_whole, options)

    def get(self, url: str, **options: Any) -> httpx.Response:
        return self.request("GET", url, **options)

    def download(self, url: str, path: Path) -> None:
        """Stream `url` to the file `path`, which is replaced only once the download is complete."""

        def save(response: httpx.Response) -> None:
            # httpx compares the body with its Content-Length, and raises inside this block.
            with replacing(path) as scratch, scratch.open("wb") as file:
                for piece in response.iter_bytes():
                    if not file.tell():
                        _record_body(piece[:BODY_START_BYTES])
                    file.write(piece)

        self._send("GET", url, save, {})

    def _send(self, method: str, url: str, use: Callable[[httpx.Response], T], options: dict[str, Any]) -> T:
        """Send a request with retries, and return what `use` makes of the successful streaming response."""
        headers = {name.lower() for name in options.get("headers") or {}}
        # Other headers may hold a token, which a redirect would carry to whichever host it names.
        has_no_secret = headers <= {"range", "if-range", "accept", "accept-encoding"}
        options = {"follow_redirects": has_no_secret} | options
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
        """Decide how to retry after `error`: False to give up, True for back-off, or the seconds to wait."""
        if not isinstance(error, HttpStatusError):
            return isinstance(error, _RETRIED)
        if error.is_temporary and error.retry_after_s is not None:
            return min(max(error.retry_after_s, 0.01), MAX_WAIT_S)
        return self._rate_limit_wait(error) if error.status == 429 else error.is_temporary

    def _read_whole(self, response: httpx.Response) -> httpx.Response:
        """Read a streaming response into memory, and raise if its body exceeds `max_bytes`.

        The limit applies after decompression, so a small compressed response cannot fill the memory.
        """
        body = bytearray()
        for piece in response.iter_bytes():
            body += piece
            if len(body) > self._max_bytes:
                raise SourceError(
                    f"{self.source_name}: {shown_url(str(response.url))} sent more than "
                    f"{self._max_bytes / 1e6:,.0f} MB, which cannot be what was asked for. Check the address."
                )
        _record_body(bytes(body[:BODY_START_BYTES]))
        headers = [pair for pair in response.headers.multi_items() if pair[0] != "content-encoding"]
        return httpx.Response(
            response.status_code, headers=headers, content=bytes(body), request=response.request
        )

    def _check_status(self, url: str, response: httpx.Response, ranged: bool) -> None:
        """Raise `HttpStatusError` if the request failed, or if a `ranged` request got the whole file."""
        status = response.status_code
        start = f"{self.source_name}: {shown_url(url)}"
        if ranged and status == 200:
            raise HttpStatusError(f"{start} is not served in ranges. Download it and give its path.", status)
        if response.is_success:
            return
        _record_body(content := next(response.iter_bytes(BODY_START_BYTES), b""))
        body = content.decode(errors="replace")
        remedy = "Try again later." if _is_temporary(status) else "Check the address and your access to it."
        message = f"{start} answered {status} {httpx.codes.get_reason_phrase(status)}. {remedy}"
        raise HttpStatusError(message, status, body, _wait_asked_s(response.headers.get("Retry-After", "")))


def _is_temporary(status: int) -> bool:
    return status in (408, 429) or status >= 500


def parse_http_date(text: str) -> datetime | None:
    """Parse the date in a header such as Last-Modified into naive UTC. Returns None if it is not a date."""
    try:
        return to_utc(parsedate_to_datetime(text))
    except ValueError:
        return None


def _wait_asked_s(retry_after: str) -> float | None:
    """Return the wait that a Retry-After header asks for, as seconds or as a date; None if it is neither."""
    if retry_after.isdecimal():
        return float(retry_after)
    time = parse_http_date(retry_after)
    return (time - utc_now()).total_seconds() if time else None


def _cause(error: BaseException) -> str:
    """Describe a failed request in a few words for the user."""
    if isinstance(error, httpx.TimeoutException):
        return "no answer in time"
    if isinstance(error, httpx.RemoteProtocolError | httpx.ReadError):
        return "the answer was cut off"
    if isinstance(error, httpx.LocalProtocolError | UnicodeEncodeError):
        # The text of these two errors quotes the header, which may hold a token.
        return "the request holds characters that HTTP does not allow"
    return str(error).rstrip(".") or type(error).__name__


def _log_retry(details: stamina.instrumentation.RetryDetails) -> None:
    log.info("Trying again in %.1f s after: %s", details.wait_for, _cause(details.caused_by))


# By default stamina logs through structlog, which writes to standard output.
stamina.instrumentation.set_on_retry_hooks([_log_retry])
