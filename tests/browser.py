"""A page in real headless Chromium, which notes its errors and may reach nothing but loopback."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
LOOPBACK = ("127.0.0.1", "localhost")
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
def browser():
    """Chromium from PATH; the test is skipped if there is none. Starting it is slow, so share it."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    if path is None:
        pytest.skip("no chromium on PATH")
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=path, args=FLAGS) as chromium,
    ):
        yield chromium


@contextmanager
def page_in(chromium, **options):
    """A page with empty caches. `options` are those of Playwright's `new_context`.

    `page.errors` lists console errors and uncaught exceptions, `page.outside` the requests for other hosts.
    """
    with chromium.new_context(**({"viewport": {"width": 1280, "height": 900}} | options)) as context:
        page = context.new_page()
        page.errors, page.outside = [], []

        def note_request(request):
            if urlsplit(request.url).hostname not in (None, *LOOPBACK):
                page.outside.append(request.url)

        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        context.on("request", note_request)
        yield page


@contextmanager
def browser_page(**options):
    """One page in a browser of its own; see `page_in`."""
    with browser() as chromium, page_in(chromium, **options) as page:
        yield page
