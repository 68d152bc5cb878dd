"""A small synthetic home with all that the dashboard shows, and a real server for it."""

import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import polars as pl
import uvicorn

from tests.homes import compute, hours, make_home, published, turbine_rows
from vkpipeline.common.times import HOUR
from vkpipeline.pipeline.validate.validation import store_validation, validate
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fitted import WIND_INDEX
from vkpipeline.warehouse.tables.forecast import POWER_FORECAST, REGION_FORECAST, STATION_FORECAST
from vkpipeline.warehouse.write import replace
from vkpipeline.web.app import create_app

COMPUTED = hours(0, 48)
NEWEST = "2024-03-02T23:00:00Z"
MARKUP = '</script><b id="typed">E-82</b>'
FORMULA = "=1+1"
FARM = "Görike/Söllenthin #2"
ODD_ID = "Süd/5 #a?b&c"


def fleet():
    """T0 stands in the very middle of the map, T1 has no hub height, and the last one has awkward texts."""
    return turbine_rows().with_columns(
        turbine_id=pl.Series(["T0", "T1", "T2", "T3", "T4", ODD_ID]),
        latitude=pl.Series([52.5, 52.3, 52.3, 52.7, 52.7, 52.5]),
        longitude=pl.Series([13.5, 13.2, 13.8, 13.2, 13.8, 13.8]),
        hub_height_m=pl.Series([108.0, None, 85.0, 138.0, 108.0, 108.0]),
        model=pl.Series([MARKUP, "E-82", "E-82", "E-82", "E-82", FORMULA]),
        district=pl.Series(["North", "South", "Lübben", "North", "North", MARKUP]),
        farm=pl.Series([FARM, FARM, "Zagelsdorf", None, None, MARKUP]),
        municipality_key=pl.Series(["12072053"] * 3 + ["12064029"] * 3),
    )


def store_forecasts(home):
    """Each turbine makes 100 kW times the lead. An older forecast for the stations is 0.5 m/s too high."""
    issued_at = COMPUTED.end
    leads = pl.DataFrame({"hour": hours(48, 48).hours(), "lead": range(1, 49), "issued_at": issued_at})
    kw = 100.0 * pl.col("lead")
    turbines = leads.join(fleet().select("turbine_id"), how="cross").select(
        "issued_at", "hour", "turbine_id", power_kw=kw, p10_kw=kw / 2, p90_kw=kw * 1.5
    )
    labels, mw = {"model": pl.lit("default"), "in_training": False}, kw * 6 / 1000
    region = leads.select(
        "issued_at", "hour", power_mw=mw, p10_mw=mw / 2, p90_mw=mw * 1.5, capacity_mw=13.8, **labels
    )
    region = region.with_columns(inputs=pl.lit("stations, weather_model"))
    replace(Warehouse(home), {POWER_FORECAST: turbines, REGION_FORECAST: region}, hours(47, 1))
    scored, speed = hours(24, 12), pl.col("speed_ms")
    measured = published(home, "SELECT hour, station_id, speed_ms, direction_deg FROM station_wind")
    stations = measured.filter(pl.col("hour").is_between(scored.start, scored.end - HOUR)).with_columns(
        issued_at=scored.start, speed_ms=speed + 0.5, persistence_ms=speed + 2, **labels
    )
    replace(Warehouse(home), {STATION_FORECAST: stations}, hours(23, 1))


def full_home(folder):
    prices = pl.DataFrame({"time": COMPUTED.hours(), "price_eur_mwh": [-20.0, 60.0, 80.0] * 16})
    prices.write_csv(folder / "prices.csv")
    home = make_home(
        folder, settings={"generation": {"prices": str(folder / "prices.csv")}}, turbines=fleet()
    )
    index = {"day": COMPUTED.start.date(), "energy_mwh": 6, "normal_mwh": 5, "hours": 24, "years": 7}
    replace(Warehouse(home), {WIND_INDEX: pl.DataFrame([index | {"basis": "stations"}])})
    compute(home, hours(0, 40), hours(41, 4))
    compute(home, hours(45, 3), extras=["minute_wind"])
    store_forecasts(home)
    measured = "SELECT hour, NULL::VARCHAR AS turbine_id, power_mw / 1.25 AS power_mw FROM region_power"
    store_validation(Warehouse(home), validate(Warehouse(home), published(home, measured)))
    compute(home)
    return home


@contextmanager
def serving(home):
    """A client of the real server, on a free port of loopback."""
    server = uvicorn.Server(uvicorn.Config(create_app(home), log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            with httpx.Client(base_url=url, timeout=120, trust_env=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def proxying(site, prefix, headers):
    """The address of a proxy on loopback that serves `site` under `prefix`, and sends it these `headers`."""

    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(f"{prefix}/"):
                return self.send_error(404)
            answer = site.get(self.path.removeprefix(prefix), headers=headers)
            self.send_response(answer.status_code)
            for name, value in answer.headers.items():
                if name not in ("content-encoding", "content-length"):
                    self.send_header(name, value)
            self.end_headers()
            return self.wfile.write(answer.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}"
        finally:
            server.shutdown()
