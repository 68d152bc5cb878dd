"""The dashboard on Germany's fleet and a month of hours: python -m benchmarks.web.dashboard"""

import json
import os
import random
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.common import options, show, verdict
from benchmarks.web.server import run, served, start
from tests.browser import browser, page_in
from vkpipeline.common.times import HOUR, parse_hour
from vkpipeline.orchestration.creation import create_home
from vkpipeline.settings.home import Home

START, LAST_HOURS, END = "2023-01-01", "2023-01-31T21:00", "2023-02-01"
MONTH = f"from={START}&to={END}"
CLIENTS = 10
VISITS = 5
PAGE_TARGET_S = 2
API_TARGET_MS = 200
# Each is asked equally often, for a random turbine.
ROUTES = (
    "health",
    "region",
    f"region?{MONTH}",
    f"districts?{MONTH}",
    "turbines?offset={number}",
    "turbines?q={id}",
    "turbines.geojson",
    "turbines/{id}",
    f"turbines/{{id}}/series?{MONTH}",
    f"turbines/{{id}}/series?{MONTH}&format=csv",
    "turbines/{id}/forecast",
    "turbines/{id}/minutes",
)


class Answer(NamedTuple):
    route: str
    ms: float
    ok: bool


def build(home: Path, data: Path) -> None:
    """A month of estimates; minutes and forecasts for its last three hours."""
    if not Home(home).settings_file.exists():
        sources = {
            "turbines": str(data / "fleets" / "germany.csv"),
            "stations": str(data / "regional" / "stations.csv"),
            "observations": str(data / "regional" / "observations.csv"),
        }
        web = {"boundaries": str(data / "boundaries" / "bundeslaender.geojson")}
        create_home(Home(home), START, {"sources": sources, "web": web, "forecast": {"model": "persistence"}})
    run(home, "backfill", "--from", START, "--to", END, "--select", "turbine_power")
    run(home, "backfill", "--from", LAST_HOURS, "--to", END)


def read(address: str, route: str) -> Any:
    connection = HTTPConnection(address, timeout=120)
    connection.request("GET", f"/api/v1/{route}")
    with connection.getresponse() as response:
        return json.load(response)


def children_cpu_s() -> dict[int, float]:
    """Those of the server and the browser. On a busy machine they say more than the clock does."""
    used = {}
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            used[child.pid] = sum(child.cpu_times()[:2])
    return used


def overview_seconds(address: str) -> list[tuple[float, float]]:
    """Clock and CPU time until the chart and every turbine are drawn, with an empty browser cache."""
    drawn = (
        "() => document.querySelector('.map[data-drawn]') && document.querySelector('#power .line')"
        " && performance.now()"
    )
    seconds = []
    with browser() as chromium:
        for _ in range(VISITS):
            with page_in(chromium, bypass_csp=True) as page:
                before = children_cpu_s()
                page.goto(f"http://{address}/", wait_until="commit")
                clock_s = page.wait_for_function(drawn, polling=20).json_value() / 1000
                cpu_s = sum(used - before.get(pid, 0) for pid, used in children_cpu_s().items())
                seconds.append((clock_s, cpu_s))
                if page.errors or page.outside:
                    raise SystemExit(f"The page is faulty: {page.errors + page.outside}")
    return seconds


def load(address: str, turbines: int, going: Callable[[], bool]) -> list[Answer]:
    """Each client asks again as soon as it has its answer."""

    def client(seed: int) -> list[Answer]:
        choose, connection, answers = random.Random(seed), HTTPConnection(address, timeout=120), []
        while going():
            route, number = choose.choice(ROUTES), choose.randrange(turbines)
            path = "/api/v1/" + route.format(number=number, id=f"DE{number:05}")
            started = time.perf_counter()
            try:
                connection.request("GET", path, headers={"Accept-Encoding": "gzip"})
                response = connection.getresponse()
                ok = bool(response.read()) and response.status == 200
            except (OSError, HTTPException):
                connection.close()
                ok = False
            answers.append(Answer(route, 1000 * (time.perf_counter() - started), ok))
        return answers

    with ThreadPoolExecutor(CLIENTS) as pool:
        return [answer for answers in pool.map(client, range(CLIENTS)) for answer in answers]


def figures(name: str, answers: list[Answer]) -> dict[str, Any]:
    median, p95 = np.percentile([answer.ms for answer in answers], [50, 95])
    failed = sum(not answer.ok for answer in answers)
    return {"route": name, "requests": len(answers), "failed": failed, "median ms": median, "p95 ms": p95}


def measure(home: Path, address: str, server: psutil.Process, seconds: float) -> None:
    before = read(address, "health")
    visits, visits_cpu_s = zip(*overview_seconds(address), strict=True)
    until, cpu_s = time.monotonic() + seconds, sum(server.cpu_times()[:2])
    answers = load(address, before["turbines"], lambda: time.monotonic() < until)
    cpu_ms = 1000 * (sum(server.cpu_times()[:2]) - cpu_s) / len(answers)
    memory_mb = server.memory_info().rss / 1e6
    forecast_hours = len(read(address, "turbines/DE00000/forecast")["rows"])

    first = parse_hour(before["newest_hour"], "newest_hour") + HOUR
    with start(home, "backfill", "--from", first.isoformat(), "--to", (first + HOUR).isoformat()) as fill:
        meanwhile = load(address, before["turbines"], lambda: fill.poll() is None)
    followed = fill.returncode == 0 and read(address, "health")["newest_hour"] > before["newest_hour"]

    quiet, busy = figures("all", answers), figures("all, during a backfill", meanwhile)
    by_route = [figures(route, [answer for answer in answers if answer.route == route]) for route in ROUTES]
    title = f"{before['turbines']:,} turbines, {before['first_hour']} to {before['newest_hour']}"
    show(f"{title}, {forecast_hours} forecast hours, {CLIENTS} clients", [*by_route, quiet, busy])
    print(f"\nServer: {cpu_ms:.1f} ms of CPU a request, {memory_mb:.0f} MB. Load: {os.getloadavg()[0]:.1f}")
    print(
        f"Overview: {visits[0]:.2f} s on a new server, median {np.median(visits):.2f} s;",
        f"CPU of browser and server {visits_cpu_s[0]:.2f} s and {np.median(visits_cpu_s):.2f} s.",
        verdict(f"Each within {PAGE_TARGET_S} s", max(visits) <= PAGE_TARGET_S),
    )
    print(
        f"API p95: {quiet['p95 ms']:.0f} ms.",
        verdict(f"Under {API_TARGET_MS} ms", quiet["p95 ms"] < API_TARGET_MS and not quiet["failed"]),
    )
    print(
        f"During a backfill {busy['failed']} of {busy['requests']:,} requests failed.",
        verdict("None, and the new hours are served", followed and not busy["failed"]),
    )


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--home", type=Path, help="keep the home here, so that the next run starts sooner")
    parser.add_argument("--seconds", type=float, default=20, help="how long the clients ask")
    given = parser.parse_args()
    with TemporaryDirectory() as scratch:
        home = given.home or Path(scratch)
        build(home, given.data)
        with served(home) as (address, pid):
            measure(home, address, psutil.Process(pid), given.seconds)


if __name__ == "__main__":
    main()
