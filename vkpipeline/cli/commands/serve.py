"""Serve the dashboard."""

from typing import Annotated

import typer

from vkpipeline.settings.home import Home


def serve(port: Annotated[int, typer.Option(min=1, max=65535, help="Port to listen on.")] = 8000) -> None:
    """Serve the dashboard and the API on loopback, without Dagster. It follows each new snapshot."""
    home = Home.find()
    from vkpipeline.orchestration.services import HOST, require_free_port
    from vkpipeline.web.server import run_server

    require_free_port(port, "--port")
    run_server(home, HOST, port)
