"""Serve the dashboard."""

from typing import Annotated

import typer

from vkpipeline.cli.options import Host
from vkpipeline.common.urls import LOOPBACK
from vkpipeline.settings.home import Home


def serve(
    port: Annotated[int, typer.Option(min=1, max=65535, help="Port to listen on.")] = 8000,
    host: Host = LOOPBACK,
) -> None:
    """Serve the dashboard, the API and /metrics, without Dagster. It follows each new snapshot."""
    home = Home.find()
    from vkpipeline.orchestration.services import DASHBOARD_RISK, require_free_port, warn_if_shared
    from vkpipeline.web.server import run_server

    require_free_port(host, port, "--host", "--port")
    warn_if_shared(host, DASHBOARD_RISK)
    run_server(home, host, port)
