"""Assemble the FastAPI application: routes, static files, error handlers and response headers."""

import mimetypes
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import urlsplit

import duckdb
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.pipeline.groups import UnknownGroup
from vkpipeline.settings.home import Home
from vkpipeline.web import metrics
from vkpipeline.web.api import analysis
from vkpipeline.web.api import routes as api
from vkpipeline.web.boundaries import Outlines
from vkpipeline.web.data.reader import NotFound
from vkpipeline.web.data.store import Store
from vkpipeline.web.pages import energy, group, map_data
from vkpipeline.web.pages import routes as pages
from vkpipeline.web.pages.page import error_page

DESCRIPTION = (
    "Estimated and forecast power of wind turbines. These are model values, not meter readings. "
    "Times are UTC; from is inclusive and to is exclusive."
)
UNREADABLE = "The published snapshot cannot be read. The server's log says why."


def create_app(home: Home) -> FastAPI:
    """Return the application that serves the dashboard and the API of `home`."""
    web = home.settings.web
    # FastAPI's own documentation pages are switched off, because they load scripts from a CDN.
    app = FastAPI(
        title="vkpipeline",
        version="1",
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        # Relative, as all links are, so that a proxy can serve the site under any path.
        servers=[{"url": "."}],
        lifespan=_background_threads,
    )
    app.state.store = Store(home)
    app.state.outlines = Outlines(home)
    for router in (
        api.router,
        analysis.router,
        map_data.router,
        pages.router,
        energy.router,
        group.router,
        metrics.router,
    ):
        app.include_router(router)
    # Windows' registry may map .js to text/plain, which browsers refuse to run as a module.
    mimetypes.add_type("text/javascript", ".js")
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    for kind in (VkpipelineError, duckdb.Error, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _error_response)
    app.add_middleware(_Headers, tiles=web.tiles)
    return app


@asynccontextmanager
async def _background_threads(app: FastAPI) -> AsyncIterator[None]:
    """While the app runs, fill its data caches in one thread and download the map's borders in another."""
    stop = threading.Event()
    thread = threading.Thread(target=app.state.store.maintain, args=(stop,), daemon=True)
    thread.start()
    threading.Thread(target=app.state.outlines.fetch, daemon=True).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _error_response(request: Request, error: Exception) -> Response:
    """Turn an exception into a response: JSON under /api/, /map/ and /static/, else an HTML error page."""
    status, detail = _status_and_detail(error)
    headers = getattr(error, "headers", None)
    if request.url.path.startswith(("/api/", "/map/", "/static/", "/suggestions")):
        return JSONResponse({"detail": detail}, status, headers)
    return error_page(request, status, detail, headers)


def _status_and_detail(error: Exception) -> tuple[int, str]:
    """Return the HTTP status and the message to send to the client for `error`."""
    if isinstance(error, HTTPException):
        return error.status_code, f"{error.detail}. /openapi.json lists the routes."
    if isinstance(error, RequestValidationError):
        return 422, " ".join(
            f"{problem['loc'][-1]}: "
            + ("no such parameter." if problem["type"] == "extra_forbidden" else f"{problem['msg']}.")
            for problem in error.errors()
        )
    if isinstance(error, InputError):
        return 404 if isinstance(error, NotFound | UnknownGroup) else 422, str(error)
    # The message may name local paths, so it goes to the log and not to the client.
    log.warning("%s", error)
    return 503, UNREADABLE


class _Headers:
    """Middleware that adds security and cache headers to every response.

    The content security policy lets pages load only from this server, and images also from the map's tile
    server if there is one.
    """

    def __init__(self, app: ASGIApp, tiles: str | None) -> None:
        self.app = app
        tile_origin = "://".join(urlsplit(tiles)[:2]) if tiles else ""
        policy = f"default-src 'self'; base-uri 'none'; img-src 'self' {tile_origin}"
        self.headers = {
            "Content-Security-Policy": policy.strip(),
            "X-Content-Type-Options": "nosniff",
            "Cache-Control": "no-cache",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self.headers)
            await send(message)

        await self.app(scope, receive, send_with_headers)
