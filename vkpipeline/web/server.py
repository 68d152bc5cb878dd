"""Serve the dashboard."""

import signal

import uvicorn

from vkpipeline.common.progress import log
from vkpipeline.common.urls import server_url
from vkpipeline.settings.home import Home
from vkpipeline.web.app import create_app


def run_server(home: Home, host: str, port: int) -> None:
    """Serve the dashboard and the API of `home` at `host` and `port`, until interrupted or terminated."""
    app = create_app(home)
    log.info("Serving the dashboard at %s, and its API under /api.", server_url(host, port))
    # uvicorn raises the signal again once it has stopped, and then ends quietly only on an interrupt.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    uvicorn.run(app, host=host, port=port, log_level="warning", ws="none", timeout_graceful_shutdown=5)
