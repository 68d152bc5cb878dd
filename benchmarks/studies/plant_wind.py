"""The profiles' part of the plant benchmark: against DWD's hours, measured turbulence and pyconturb."""

import time
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.progress import track
from vkpipeline.common.report import table_text
from vkpipeline.models.plant.gusts import hourly_gusts
from vkpipeline.models.plant.hub_shear import FIXED_EXPONENT, hourly_exponents
from vkpipeline.models.plant.intensity import from_class, from_gusts, sheared
from vkpipeline.models.plant.profile import Profile
from vkpipeline.models.plant.turbine import Turbine
from vkpipeline.models.turbulence.statistics import welch
from vkpipeline.sources.files.wind_file import read_hourly_wind
from vkpipeline.sources.files.wind_record import read_wind_record

# A day's rank among its station's days by mean speed, and the paper's errors of mean and gust, in %.
DAYS = {"stormy": (1.0, 5.3, 15.8), "windy": (0.85, 6.3, 13.7), "calm": (0.05, 14.3, 21.3)}
CABAUW = (51.97, 4.93)
METHODS = {"default": False, "published": True}


def simulate(
    speed_ms: np.ndarray, gust_ms: np.ndarray, height_m: float, step_s: float, published: bool
) -> np.ndarray:
    hours = from_gusts(speed_ms, gust_ms, height_m, height_m, 0, published=published)
    return Profile(hours, height_m, step_s).speed_ms


def _error_pct(simulated: np.ndarray, measured: np.ndarray) -> float:
    return float(100 * np.abs(simulated - measured).mean() / measured.mean())


def station_errors(path: Path) -> list[dict[str, str | float]]:
    """Mean absolute hourly errors at 1 s on the station's three days; nothing if it has few gusts."""
    wind = read_hourly_wind(path)
    days = (
        wind.rows.drop_nulls(["speed_ms", "gust_ms"])
        .group_by(pl.col("time").dt.date(), maintain_order=True)
        .agg("speed_ms", "gust_ms")
        .filter(pl.col("speed_ms").list.len() == 24)
        .sort(pl.col("speed_ms").list.mean(), "time")
    )
    rows: list[dict[str, str | float]] = []
    for day, (rank, *_) in DAYS.items() if days.height >= 100 else ():
        speed_ms, gust_ms = map(np.array, days.row(round(rank * (days.height - 1)))[1:])
        for method, published in METHODS.items():
            simulated = simulate(speed_ms, gust_ms, wind.height_m or 10, 1, published)
            errors = {
                "mean": _error_pct(simulated.mean(axis=1), speed_ms),
                "gust": _error_pct(hourly_gusts(simulated, 1), gust_ms),
            }
            rows.append({"day": day, "method": method, "wind_ms": float(speed_ms.mean()), **errors})
    return rows


def score_days(data: Path) -> None:
    files = sorted((data / "dwd/hourly/wind/recent").glob("*.zip"))
    rows = pl.DataFrame([row for path in track(files, "Stations") for row in station_errors(path)])
    table = rows.group_by("method", "day", maintain_order=True).agg(
        pl.len().alias("stations"),
        pl.col("wind_ms").mean(),
        pl.col("mean", "gust").mean().round(2).name.suffix(" error, %"),
        pl.col("mean", "gust").max().round(2).name.prefix("worst "),
    )
    paper = {day: f"{mean}, {gust}" for day, (_, mean, gust) in DAYS.items()}
    print("\nDWD days at the sensor's height. Targets for the default: mean under 1 %, gust under 8 %.")
    print(table_text(table.with_columns(paper=pl.col("day").replace_strict(paper)).sort("method")))


def score_mast(data: Path) -> None:
    """Only hourly means and gusts go in; the spread within ten minutes is what is scored."""
    rows = pl.read_csv(data / "turbulence/mast_10min.csv.gz", try_parse_dates=True)
    hours = (
        rows.filter(pl.col("std_80m_ms") > 0)
        .group_by(pl.col("time").dt.truncate("1h"))
        .agg(
            pl.len(),
            speed=pl.col("speed_80m_ms").mean(),
            gust=pl.col("max_80m_ms").max(),
            sigma=pl.col("std_80m_ms").mean(),
            slow=pl.col("speed_80m_ms").std(ddof=0),
        )
        .filter(pl.col("len") == 6)
        .sort("time")
        .upsample("time", every="1h")
        .tail(2400)
    )
    speed_ms, gust_ms, sigma_ms, slow_ms = hours.select("speed", "gust", "sigma", "slow").to_numpy().T
    used = speed_ms > 4
    table: list[tuple] = [("measured", (sigma_ms / speed_ms)[used].mean(), None, slow_ms[used].mean())]
    for method, published in METHODS.items():
        parts = simulate(speed_ms, gust_ms, 80, 1, published)[used].reshape(-1, 6, 600)
        sigma = parts.std(axis=2).mean(axis=1)
        slow = parts.mean(axis=2).std(axis=1).mean()
        table.append((method, (sigma / speed_ms[used]).mean(), _error_pct(sigma, sigma_ms[used]), slow))
    names = ["wind", "intensity in 10 min", "error of an hour's σ, %", "σ of 10-minute means, m/s"]
    print(f"\nThe 80 m mast's last 100 days, {used.sum():,} hours above 4 m/s.")
    print(table_text(pl.DataFrame(table, names, orient="row")))


def score_sonic(data: Path) -> None:
    rows = pl.read_csv(data / "turbulence/finse_1hz.csv.gz", try_parse_dates=True)
    hours = (
        rows.drop_nulls()
        .group_by(pl.col("time").dt.truncate("1h"), maintain_order=True)
        .agg(speed=(pl.col("u_ms") ** 2 + pl.col("v_ms") ** 2).sqrt())
        .filter(pl.col("speed").list.len() >= 3500)
        .upsample("time", every="1h")
    )
    measured = np.array([np.resize(np.array(hour or [np.nan]), 3600) for hour in hours["speed"].to_list()])
    known, gust_ms = np.isfinite(measured[:, 0]), hourly_gusts(measured, 1)
    series = {name: simulate(measured.mean(axis=1), gust_ms, 4.4, 1, flag) for name, flag in METHODS.items()}
    table = []
    for name, speed_ms in ({"measured": measured} | series).items():
        frequency_hz, density = welch(speed_ms.ravel(), 1.0, 512)
        band = frequency_hz >= 0.01
        slope = np.polyfit(np.log(frequency_hz[band]), np.log(density[band]), 1)[0]
        spreads = speed_ms[known].std(axis=1), speed_ms[known].reshape(-1, 600).std(axis=1)
        change = np.diff(speed_ms[known]).std()
        table.append((name, *(float(spread.mean()) for spread in spreads), float(change), float(slope)))
    names = ["wind", "σ in an hour, m/s", "σ in 10 min", "σ of 1 s changes", "slope, 0.01-0.5 Hz"]
    print(f"\nThe sonic anemometer at Finse, 4.4 m, {known.sum()} hours.")
    print(table_text(pl.DataFrame(table, names, orient="row")))


def score_shear(data: Path) -> None:
    """The lidar's hourly wind at 10 m, carried up, against its own at 99 m."""
    files = sorted((data / "turbulence").glob("ZephIR_Cabauw*"))
    low, high = (
        pl.concat(read_wind_record(path, height_m).rows for path in files)
        .group_by_dynamic("time", every="1h")
        .agg(pl.col("speed_ms").mean())
        for height_m in (10, 99)
    )
    time, low_ms, high_ms = (column.to_numpy() for column in low.join(high, on="time").drop_nulls())
    turbine, table = Turbine.generic(3000, 110), []
    hourly = hourly_exponents(low_ms, np.full_like(low_ms, np.nan), 10, time, CABAUW)
    for name, exponent in (("each hour's own", hourly), (f"{FIXED_EXPONENT}", FIXED_EXPONENT)):
        hub_ms = sheared(low_ms, 10, 99, exponent)
        energy = turbine.steady_kw(hub_ms).sum() / turbine.steady_kw(high_ms).sum()
        table.append((name, (hub_ms - high_ms).mean(), np.sqrt(((hub_ms - high_ms) ** 2).mean()), energy))
    print(f"\nThe lidar at Cabauw, from 10 to 99 m, {len(time)} hours.")
    print(
        table_text(pl.DataFrame(table, ["exponent", "bias, m/s", "RMSE, m/s", "energy ratio"], orient="row"))
    )


def time_grid(with_peer: bool) -> None:
    """A profile is made in whole hours, so ours is six times as long as the peer's."""
    start = time.process_time()
    Profile(from_class(np.array([10.0]), "B"), 90, 0.1).field_ms(120, 7, 0.2)
    own_s = time.process_time() - start
    print(f"\n7 x 7 points, three components, 10 Hz: 3,600 s take {own_s:.2f} s of CPU.")
    if with_peer:
        from pyconturb import gen_spat_grid, gen_turb

        places = gen_spat_grid(np.linspace(-60, 60, 7), np.linspace(30, 150, 7))
        start = time.process_time()
        gen_turb(places, T=600, nt=6000, u_ref=10, z_ref=90, turb_class="B", seed=0)
        peer_s = time.process_time() - start
        print(f"pyconturb takes {peer_s:.1f} s for 600 s: {peer_s / own_s:.0f} times as long (target: 30).")
