"""Start Dagster and the dashboard, and stop them together."""

import errno
import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
from ipaddress import ip_address

from vkpipeline.common.errors import InputError, VkpipelineError
from vkpipeline.common.progress import log
from vkpipeline.common.urls import LOOPBACK, server_url
from vkpipeline.orchestration.instance import enter_home
from vkpipeline.settings.home import Home

STOP_WAIT_S = 60
WATCH_EVERY_S = 60
# A problem counts as resolved after it has been absent this long. A job that fails after each good cycle is
# then one problem, and not a new one every hour.
CALM_S = 600
DASHBOARD_RISK = "whoever reaches it can read all results. Put a proxy with access control in front."
DAGSTER_RISK = "whoever reaches the Dagster UI can start runs and delete their history."


def require_free_port(host: str, port: int, host_option: str, port_option: str) -> None:
    """Raise `InputError` unless a server can listen on `host` and `port`.

    `host_option` and `port_option` are the command-line options that the error message names.
    """
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.getaddrinfo(host, port, family)
        socket.create_server((host, port), family=family).close()
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES):
            reason = os.strerror(error.errno)  # type: ignore[union-attr, arg-type]
            raise InputError(
                f"Cannot listen on port {port}: {reason}. Choose another with {port_option}."
            ) from None
        raise InputError(
            f"{host_option}: {host!r} is not an address of this machine. Give one, or 0.0.0.0 for all."
        ) from None


def warn_if_shared(host: str, consequence: str) -> None:
    """Log a warning that ends with `consequence` if `host` is not a loopback address."""
    try:
        is_loopback = ip_address(host).is_loopback
    except ValueError:
        is_loopback = host.lower() == "localhost"
    if not is_loopback:
        log.warning("There is no login, and %s is open to other machines: %s", host, consequence)


def run_services(
    home: Home,
    dagster_port: int,
    dashboard_port: int,
    dagster_host: str = LOOPBACK,
    dashboard_host: str = LOOPBACK,
) -> None:
    """Start Dagster and the dashboard as child processes, and monitor the home while they run.

    Returns when interrupted, and raises if a service exits by itself. Either way both are stopped.
    """
    if home.settings.synthetic:
        log.warning("This home holds SYNTHETIC data.")
    require_free_port(dagster_host, dagster_port, "--dagster-host", "--dagster-port")
    require_free_port(dashboard_host, dashboard_port, "--host", "--port")
    # The dashboard gives its own warning.
    warn_if_shared(dagster_host, DAGSTER_RISK)
    enter_home(home)
    # `dagster dev` starts further programs by name, also when the virtualenv is not activated.
    os.environ["PATH"] = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    # Hide its advice to use `dg dev`, which needs a project layout that an installed package lacks.
    dagster = ["-W", "ignore:Function `dev_command`", "-m", "dagster", "dev", "-m", "vkpipeline.definitions"]
    dashboard = ["-m", "vkpipeline", "serve"]
    commands = {
        "Dagster": [*dagster, "-h", dagster_host, "-p", str(dagster_port), "--log-level", "warning"],
        "The dashboard": [*dashboard, "--host", dashboard_host, "--port", str(dashboard_port)],
    }
    urls = server_url(dagster_host, dagster_port), server_url(dashboard_host, dashboard_port)
    log.info("Dagster UI: %s\nDashboard:  %s", *urls)
    # A process started with a shell's `&` ignores SIGINT. Dagster would inherit that, and ignore SIGTERM too.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    services = {
        name: subprocess.Popen([sys.executable, *command], cwd=home.root, stdout=sys.stderr)
        for name, command in commands.items()
    }
    try:
        _supervise(home, services)
    except KeyboardInterrupt:
        log.info("Stopping.")
    finally:
        _stop(list(services.values()))


def _supervise(home: Home, services: dict[str, subprocess.Popen]) -> None:
    """Block until one of the `services` exits, then notify the operator and raise `VkpipelineError`.

    Meanwhile, check the installation's health each minute, and send notifications of new and resolved
    problems.
    """
    from vkpipeline.orchestration.health import Problem
    from vkpipeline.orchestration.watch import Watcher

    watcher, due = Watcher(home, CALM_S), time.monotonic()
    while not (ended := [name for name, process in services.items() if process.poll() is not None]):
        if time.monotonic() >= due:
            watcher.look()
            due = time.monotonic() + WATCH_EVERY_S
        time.sleep(0.5)
    watcher.look(Problem("services", "", "The services stopped", f"{ended[0]} ended by itself."))
    raise VkpipelineError(f"{ended[0]} stopped by itself. Its messages above say why.")


def _stop(processes: list[subprocess.Popen]) -> None:
    """Terminate the `processes`, and kill any that has not exited after `STOP_WAIT_S`."""
    for process in processes:
        process.terminate()
    for process in processes:
        try:
            process.wait(STOP_WAIT_S)
        except subprocess.TimeoutExpired:
            process.kill()
