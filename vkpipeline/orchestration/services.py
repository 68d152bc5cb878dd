"""Start Dagster and the dashboard, and stop them together."""

import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.orchestration.instance import enter_home
from vkpipeline.settings.home import Home

HOST = "127.0.0.1"
STOP_WAIT_S = 60


def require_free_port(port: int, option: str) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another with {option}."
        ) from None


def run_services(home: Home, dagster_port: int, dashboard_port: int) -> None:
    """Runs until it is interrupted, or one of the services ends."""
    if home.settings.synthetic:
        log.warning("This home holds SYNTHETIC data.")
    require_free_port(dagster_port, "--dagster-port")
    require_free_port(dashboard_port, "--port")
    enter_home(home)
    # `dagster dev` starts further programs by name, also when the virtualenv is not activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    # It also advises `dg dev`, which needs a project layout that an installed package lacks.
    dagster = ["-W", "ignore:Function `dev_command`", "-m", "dagster", "dev", "-m", "vkpipeline.definitions"]
    commands = {
        "Dagster": [*dagster, "-h", HOST, "-p", str(dagster_port), "--log-level", "warning"],
        "The dashboard": ["-m", "vkpipeline", "serve", "--port", str(dashboard_port)],
    }
    log.info("Dagster UI: http://%s:%s\nDashboard:  http://%s:%s", HOST, dagster_port, HOST, dashboard_port)
    # A shell's `&` has SIGINT ignored. Dagster would inherit that, and then ignore SIGTERM too.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    services = {
        name: subprocess.Popen([sys.executable, *command], cwd=home.root, stdout=sys.stderr)
        for name, command in commands.items()
    }
    try:
        while not (ended := [name for name, process in services.items() if process.poll() is not None]):
            time.sleep(0.5)
        raise VkpipelineError(f"{ended[0]} stopped by itself. Its messages above say why.")
    except KeyboardInterrupt:
        log.info("Stopping.")
    finally:
        _stop(list(services.values()))


def _stop(processes: list[subprocess.Popen]) -> None:
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            process.kill()
