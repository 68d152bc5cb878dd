"""The enhancement and three baselines, from hourly means alone, against measured wind."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

from vkpipeline.common.plots import COLOURS, figure
from vkpipeline.common.report import table_text
from vkpipeline.models.turbulence.enhancement import CONTEXT_HOURS, DEFAULT, enhance, enhance_fleet
from vkpipeline.models.turbulence.fitting import usable_hours
from vkpipeline.models.turbulence.model import Conditions, TurbulenceModel
from vkpipeline.models.turbulence.noise import Places
from vkpipeline.models.turbulence.published import interpolated
from vkpipeline.models.turbulence.roughness import OPEN_LAND_ROUGHNESS_M, site_roughness_m
from vkpipeline.models.turbulence.statistics import variability
from vkpipeline.models.wind.weather import Wind
from vkpipeline.sources.files.wind_file import HourlyWind, read_hourly_wind
from vkpipeline.sources.files.wind_record import WindRecord, read_wind_record
from vkpipeline.studies.turbulence.enhance import Enhancement, Sample, sample_of
from vkpipeline.studies.turbulence.enhance_report import scores
from vkpipeline.studies.turbulence.plots import draw_hours, draw_spectra

SEEDS = range(5)
# The inferred roughness was fitted on the stations' hours before this.
STATIONS_TEST_START = datetime(2021, 2, 7)
MEAN_ERROR = "worst hourly mean, m/s"
OCTAVES = [f"density ratio {low}-{2 * low} min" for low in (2, 4, 8, 16)]
TARGETS = {
    **dict.fromkeys(("spread ratio", "ramp ratio", "ramp p99 ratio"), (0.9, 1.1)),
    **dict.fromkeys(OCTAVES, (0.8, 1.25)),
    MEAN_ERROR: (0, 0.01),
    "R²": (0.71, 1),
}
Method = Callable[[int], np.ndarray]


def verdict(value: float, limits: tuple[float, float]) -> str:
    return f"{limits[0]:g} to {limits[1]:g}: {'met' if limits[0] <= value <= limits[1] else 'MISSED'}"


def means_of(sample: Sample) -> np.ndarray:
    count = np.isfinite(sample.speed_ms).sum(axis=1)
    return np.nansum(sample.speed_ms, axis=1) / np.where(usable_hours(sample.speed_ms), count, np.nan)


def complete(record: WindRecord, height_m: float = 10) -> Sample:
    """Without the hours that have too few values for a mean."""
    sample = sample_of(record, 60, height_m)
    return replace(sample, speed_ms=np.where(usable_hours(sample.speed_ms)[:, None], sample.speed_ms, np.nan))


def halves(sample: Sample, hours: int) -> tuple[Sample, Sample]:
    later = replace(sample, speed_ms=sample.speed_ms[hours:], first_hour=sample.first_hour + hours)
    return replace(sample, speed_ms=sample.speed_ms[:hours]), later


def enhanced(test: Sample, basis: TurbulenceModel | Sample | None) -> Method:
    """The command's own path, to minutes, given the hourly means."""
    means_ms = means_of(test)
    time = (test.first_hour + np.arange(len(means_ms))).astype("datetime64[h]").astype("datetime64[us]")
    rows = pl.DataFrame({"time": time, "speed_ms": means_ms, "direction_deg": np.nan, "gust_ms": np.nan})
    first = Enhancement(HourlyWind(rows), test.height_m, 60, 0, basis)
    fitted = first.model if isinstance(first.model, TurbulenceModel) else None
    return lambda seed: replace(first, seed=seed, basis=fitted).wind.speed_ms.astype(float).round(3)


def autoregressive(training: Sample, test: Sample) -> Method:
    """Interpolation plus AR(1) noise with the variance and correlation of the training residuals."""
    steps = training.speed_ms.shape[1]
    residual_ms = (training.speed_ms - interpolated(means_of(training), steps)).ravel()
    variance = np.nanmean(residual_ms**2)
    memory = np.nanmean(residual_ms[1:] * residual_ms[:-1]) / variance

    def method(seed: int) -> np.ndarray:
        shocks = np.random.default_rng(seed).normal(
            0, np.sqrt(variance * (1 - memory**2)), test.speed_ms.size
        )
        noise_ms = lfilter([1], [1, -memory], shocks).reshape(-1, steps)
        return np.maximum(interpolated(means_of(test), steps) + noise_ms, 0)

    return method


def baselines(training: Sample, test: Sample) -> dict[str, Method]:
    return {
        "published": enhanced(test, None),
        "AR(1)": autoregressive(training, test),
        "linear": lambda _: interpolated(means_of(test), 60),
    }


def scored(method: Method, test: Sample) -> pl.DataFrame:
    """A row for each seed."""
    return pl.DataFrame(
        scores(wind_ms, test.speed_ms)
        | {MEAN_ERROR: np.nanmax(np.abs(wind_ms.mean(axis=1) - means_of(test)))}
        for wind_ms in map(method, SEEDS)
    )


def mauna_loa(path: Path, pictures: Path | None) -> None:
    whole = complete(read_wind_record(path))
    july = int(np.datetime64(datetime(2001, 7, 1), "h").astype(int))
    training, test = halves(whole, july - whole.first_hour)
    methods = {"fitted": enhanced(test, training), "unfitted": enhanced(test, DEFAULT)} | baselines(
        training, test
    )
    results = {name: scored(method, test) for name, method in methods.items()}
    means = {name: result.mean().row(0, named=True) for name, result in results.items()}
    rows = [
        {
            "measure": measure,
            **{name: round(mean[measure], 3) for name, mean in means.items()},
            "fitted, over seeds": "{:.3f}-{:.3f}".format(*results["fitted"][measure].sort().gather([0, -1])),
            "target": verdict(means["fitted"][measure], limits),
        }
        for measure, limits in TARGETS.items()
    ]
    print(f"Mauna Loa, fitted on January-June, tested on July-December; means of {len(SEEDS)} seeds")
    print(
        "Measured: spread {:.2f}, ramps {:.2f}, their 99th percentile {:.2f} m/s".format(
            *variability(test.speed_ms)
        )
    )
    print(table_text(pl.DataFrame(rows)))
    if pictures:
        series = {name: np.where(np.isnan(test.speed_ms), np.nan, methods[name](0)) for name in methods}
        del series["unfitted"]
        draw(pictures / "minutes.png", {"measured": test.speed_ms} | series)


def draw(path: Path, series: dict[str, np.ndarray]) -> None:
    whole = np.isfinite(series["measured"]).all(axis=1)
    first = int(np.lib.stride_tricks.sliding_window_view(whole, 12).all(axis=1).argmax())
    with figure(path, 10, 5, "Mauna Loa, July to December 2001") as drawing:
        axes = drawing.subplot_mosaic([[name, "spectra"] for name in list(series)[:4]])
        for number, name in enumerate(list(series)[:4]):
            axes[name].set_prop_cycle(color=[COLOURS[number]])
            draw_hours(axes[name], {name: series[name]}, slice(first, first + 12))
            axes[name].sharey(axes["measured"])
            axes[name].set(ylabel=f"{name}\n(m/s)")
            axes[name].label_outer()
        draw_spectra(axes["spectra"], series)
        axes["spectra"].set_ylim(bottom=1)
        axes["spectra"].legend()


def default_constants(data: Path) -> None:
    files = {
        "Würzburg, 10 m": "dwd-samples/produkt_zehn_min_ff_20200101_20201231_05705.txt",
        "Mast, 80 m": "turbulence/mast_10min.csv.gz",
    }
    rows = []
    for site, name in files.items():
        whole = complete(read_wind_record(data / name))
        training, test = halves(whole, len(whole.speed_ms) // 2)
        methods = {"default": enhanced(test, DEFAULT)} | baselines(training, test)
        ratios = {name: scored(method, test).mean()["spread ratio"][0] for name, method in methods.items()}
        row = {"site": site, "measured m/s": variability(test.speed_ms).spread_ms} | ratios
        rows.append(row | {"target": verdict(ratios["default"], (0.8, 1.2))})
    print("\nSpread of 10-minute means within the hour, over the measured; second half of each record")
    print(table_text(pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round(3))))


def other_paths(path: Path) -> None:
    """With gusts, and as `minute_wind` does it: from past hours only, and blind to the record's unrest."""
    whole = complete(read_wind_record(path))
    test = halves(whole, len(whole.speed_ms) // 2)[1]
    peaks = pl.read_csv(path, try_parse_dates=True).group_by(hour=pl.col("time").dt.epoch("s") // 3600)
    gusts = dict(peaks.agg(pl.col("max_80m_ms").max()).rows())
    means_ms = means_of(test)
    gust_ms = np.array([gusts.get(test.first_hour + hour) for hour in range(len(means_ms))], float)
    hub = Wind(np.r_[[np.nan] * CONTEXT_HOURS, means_ms][None], np.zeros((1, CONTEXT_HOURS + len(means_ms))))
    fleet = (hub, np.array([80.0]), Places.at(np.zeros(1), np.zeros(1)), test.first_hour - CONTEXT_HOURS)
    methods: dict[str, Method] = {
        "with gusts": lambda seed: enhance(means_ms, None, gust_ms, height_m=80, seed=seed).speed_ms.reshape(
            -1, 60
        ),
        "as in minute_wind": lambda seed: enhance_fleet(*fleet, seed).speed_ms[0],
    }
    for name, method in methods.items():
        print(f"Mast, 80 m, {name}: {scored(method, test).mean()['spread ratio'][0]:.3f}")


def short_records(folder: Path) -> None:
    samples = {"Finse, 4.4 m, minutes": complete(read_wind_record(folder / "finse_1hz.csv.gz"), 4.4)}
    for height_m in (10, 99):
        days = [read_wind_record(path, height_m) for path in sorted(folder.glob("ZephIR_Cabauw*"))]
        joined = replace(days[0], rows=pl.concat(day.rows for day in days))
        samples[f"Cabauw, {height_m} m, 10 minutes"] = complete(joined)
    rows = [
        {"site": site, "hours": len(test.speed_ms)}
        | scored(enhanced(test, DEFAULT), test).select("spread ratio", "ramp ratio").mean().row(0, named=True)
        for site, test in samples.items()
    ]
    print("\nThe default on short records, with no target")
    print(table_text(pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round(2))))


def level_errors(speed_ms: np.ndarray, gust_ms: np.ndarray, height_m: float) -> dict[str, float]:
    """ln of the von Kármán σ from means alone over the gusts' excess, both as roots of mean squares."""
    used, errors = (gust_ms > speed_ms) & (speed_ms > 1), {}
    grounds = {"inferred": site_roughness_m(speed_ms, height_m, True), "open land": OPEN_LAND_ROUGHNESS_M}
    for name, roughness_m in grounds.items():
        conditions = Conditions(speed_ms[None], None, height_m, 0, True, roughness_m)
        sigma_ms = conditions.usual_sigma_ms * DEFAULT.turbulence.factor(conditions, DEFAULT.seasons)
        errors[name] = np.log(np.linalg.norm(sigma_ms[0, used]) / np.linalg.norm((gust_ms - speed_ms)[used]))
    return errors


def site_levels(folder: Path) -> None:
    rows = []
    for path in sorted(folder.glob("*.zip")):
        wind = read_hourly_wind(path)
        test = wind.rows.filter(pl.col("time") >= STATIONS_TEST_START).select("speed_ms", "gust_ms")
        if test.drop_nulls().height < 4000:
            continue
        for record, hours in (("a week", 168), ("nine months", test.height)):
            rows += [
                {
                    "record": record,
                    **level_errors(part[:, 0].to_numpy(), part[:, 1].to_numpy(), wind.height_m or 10),
                }
                for part in test.iter_slices(hours)
                if part.drop_nulls().height > 0.7 * hours
            ]
    scatter_pct = (pl.col(pl.Float64).std() * 100).round(1)
    print("\nScatter of the turbulence's level about that of the gusts at DWD's stations, %, by roughness")
    print(table_text(pl.DataFrame(rows).group_by("record", maintain_order=True).agg(pl.len(), scatter_pct)))


def run(data: Path, pictures: Path | None) -> None:
    mauna_loa(data / "turbulence/mauna_loa_1min.csv.gz", pictures)
    default_constants(data)
    other_paths(data / "turbulence/mast_10min.csv.gz")
    short_records(data / "turbulence")
    site_levels(data / "dwd/hourly/wind/recent")
