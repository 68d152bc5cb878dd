"""Run the real commands for the dashboard's benchmark and picture."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from vkpipeline.common.urls import LOOPBACK


def start(home: Path, *arguments: object) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, "-m", "vkpipeline", "--home", str(home), *map(str, arguments)])


def run(home: Path, *arguments: object) -> None:
    if start(home, *arguments).wait():
        raise SystemExit(f"vkpipeline {arguments[0]} failed.")


@contextmanager
def served(home: Path) -> Iterator[tuple[str, int]]:
    """The address and the process id of `vkpipeline serve`, once it listens."""
    with socket.create_server((LOOPBACK, 0)) as free:
        port = free.getsockname()[1]
    with start(home, "serve", "--port", port) as server:
        try:
            while not _listens(port):
                if server.poll() is not None:
                    raise SystemExit("vkpipeline serve failed.")
                time.sleep(0.1)
            yield f"{LOOPBACK}:{port}", server.pid
        finally:
            server.terminate()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
