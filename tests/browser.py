"""A page in real headless Chromium, which notes its errors and may reach nothing but loopback."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import Browser, Request, expect, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
LOOPBACK = ("127.0.0.1", "localhost")
# Long enough for a busy machine. A test that passes never waits for it.
TIMEOUT_MS = 120_000
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@contextmanager
def browser() -> Iterator[Browser]:
    """Chromium from PATH; the test is skipped if there is none. Starting it is slow, so share it."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("no chromium on PATH")
    expect.set_options(timeout=TIMEOUT_MS)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as chromium,
    ):
        yield chromium


@contextmanager
def page_in(chromium: Browser, **options: Any) -> Iterator[Any]:
    """A page with empty caches. `options` are those of Playwright's `new_context`.

    `page.errors` lists console errors and uncaught exceptions, `page.outside` the requests for other hosts.
    """
    options.setdefault("viewport", {"width": 1280, "height": 900})
    with chromium.new_context(**options) as context:
        context.set_default_timeout(TIMEOUT_MS)
        page: Any = context.new_page()
        page.errors, page.outside = [], []

        def note_request(request: Request) -> None:
            if urlsplit(request.url).hostname not in (None, *LOOPBACK):
                page.outside.append(request.url)

        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        context.on("request", note_request)
        yield page


@contextmanager
def browser_page(**options: Any) -> Iterator[Any]:
    """One page in a browser of its own; see `page_in`."""
    with browser() as chromium, page_in(chromium, **options) as page:
        yield page
