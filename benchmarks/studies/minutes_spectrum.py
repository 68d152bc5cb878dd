"""What `spectrum` finds in synthetic series with known spectra, and at Finse."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.studies.minutes_accuracy import verdict
from vkpipeline.common.report import table_text
from vkpipeline.models.turbulence.spectra import kaimal, von_karman
from vkpipeline.models.turbulence.synthesis import gaussian_series
from vkpipeline.sources.files.wind_record import WindRecord, read_wind_record
from vkpipeline.studies.turbulence.plots import plot_spectra
from vkpipeline.studies.turbulence.spectrum import analyse_record

SPEED_MS = 10.0
SECONDS = 2 * 86_400
KNOWN: dict[str, tuple[Callable[[np.ndarray], np.ndarray], dict[str, float]]] = {
    "power law, -5/3": (lambda f: 0.01 * np.maximum(f, 1e-3) ** (-5 / 3), {"p": -5 / 3, "a": 0.01}),
    "power law, -1.2": (lambda f: 0.02 * np.maximum(f, 1e-3) ** -1.2, {"p": -1.2, "a": 0.02}),
    "von Kármán": (
        lambda f: von_karman(f, 1.2, 80, SPEED_MS),
        {"von_karman_sigma_ms": 1.2, "von_karman_length_m": 80},
    ),
    "Kaimal": (lambda f: kaimal(f, 1.5, 340, SPEED_MS), {"kaimal_sigma_ms": 1.5, "kaimal_length_m": 340}),
}
# A plain script found these slopes in the same files.
FINSE = {"finse_1hz.csv.gz": ((0.01, 0.5), -1.45), "finse_10hz.csv.gz": ((0.3, 2.0), -1.52)}


def row(series: str, name: str, expected: float, table: pl.DataFrame) -> dict[str, object]:
    """Slopes must agree to 0.05, all else to 10 %."""
    found, margin = table[name][0], 0.05 if name == "p" else 0.1 * expected
    target = verdict(found, (round(expected - margin, 3), round(expected + margin, 3)))
    return {"series": series, "parameter": name, "expected": expected, "found": found, "target": target}


def run(data: Path, pictures: Path | None) -> None:
    rows, time = [], np.arange(SECONDS).astype("datetime64[s]").astype("datetime64[us]")
    for series, (spectrum, expected) in KNOWN.items():
        speed_ms = SPEED_MS + gaussian_series(spectrum, SECONDS, 1.0, np.random.default_rng(0))
        frame = pl.DataFrame({"time": time, "speed_ms": speed_ms, "direction_deg": np.nan, "std_ms": np.nan})
        table = analyse_record(WindRecord.of(series, frame)).table
        rows += [row(f"synthetic {series}", name, value, table) for name, value in expected.items()]
    for name, (band_hz, slope) in FINSE.items():
        result = analyse_record(read_wind_record(data / "turbulence" / name), band_hz=band_hz)
        rows.append(row(f"{name}, {band_hz[0]:g}-{band_hz[1]:g} Hz", "p", slope, result.table))
        if pictures and result.analysis.step_s == 1:
            fit = result.table.row(0, named=True)
            plot_spectra(pictures / "spectrum.png", result.analysis, result.band, fit, "Finse, 4.4 m, 1 Hz")
    print(f"\nSpectral analysis\n{table_text(pl.DataFrame(rows, infer_schema_length=None))}")
