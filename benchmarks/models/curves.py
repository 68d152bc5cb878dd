"""Score the parametric power curve against windpowerlib's, and count the matches in real fleets."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from scipy.optimize import least_squares

from benchmarks.common import options
from vkpipeline.models.power.curves import SPEEDS_MS, STANDARD_DENSITY_KG_M3, Curve, specific_power_w_m2
from vkpipeline.models.power.imputation import complete_fleet
from vkpipeline.models.power.matching import assign_curves
from vkpipeline.models.power.parametric import FITTED, Shape, parametric_curves
from vkpipeline.sources.files.curves import load_library

# Above 20 m/s the curves differ only in their cut-out, which the energy error covers.
SCORED = (SPEEDS_MS >= 3) & (SPEEDS_MS <= 20)
MEAN_WINDS_MS = (5.0, 6.5, 8.0)


def fit(specific: np.ndarray, truth: np.ndarray) -> Shape:
    def errors(constants: np.ndarray) -> np.ndarray:
        return (parametric_curves(specific, Shape(*constants)) - truth)[:, SCORED].ravel()

    return Shape(*least_squares(errors, [0.45, 0.01, 0.1], xtol=1e-4).x)


def report(label: str, estimate: np.ndarray, truth: np.ndarray) -> None:
    rmse = 100 * np.sqrt(((estimate - truth)[:, SCORED] ** 2).mean(axis=1))
    print(f"{label}: RMSE at 3-20 m/s is {rmse.mean():.2f} % of the rating (worst {rmse.max():.2f} %)")
    for mean_ms in MEAN_WINDS_MS:
        density = SPEEDS_MS * np.exp(-np.pi / 4 * (SPEEDS_MS / mean_ms) ** 2)  # Weibull, shape 2
        error = 100 * (estimate @ density / (truth @ density) - 1)
        print(
            f"  annual energy at {mean_ms} m/s: bias {error.mean():+.1f} %, "
            f"mean absolute {np.abs(error).mean():.1f} %, worst {np.abs(error).max():.1f} %"
        )


def score_parametric(library: Sequence[Curve]) -> None:
    specific = np.array([specific_power_w_m2(c.nominal_kw, c.rotor_diameter_m or np.nan) for c in library])
    truth = np.array([np.minimum(curve.power_kw / curve.nominal_kw, 1) for curve in library])
    makers = np.array([curve.manufacturer for curve in library])
    held_out = np.empty_like(truth)
    for maker in np.unique(makers):
        test = makers == maker
        held_out[test] = parametric_curves(specific[test], fit(specific[~test], truth[~test]))
    print(f"{len(library)} curves of {len(set(makers))} makers")
    print(f"Fitted to all: {np.round(fit(specific, truth), 3)}; in use: {np.array(FITTED)}")
    report("Parametric, each maker held out of the fit", held_out, truth)
    cubic = np.minimum(0.45 * STANDARD_DENSITY_KG_M3 / 2 * SPEEDS_MS**3 / specific[:, None], 1)
    report("Plain cubic with Cp 0.45", cubic * ((SPEEDS_MS >= 3) & (SPEEDS_MS <= 25)), truth)


def count_matches(path: Path, library: Sequence[Curve]) -> None:
    fleet = pl.read_csv(path, infer_schema_length=None)
    absent = [pl.lit(None, pl.String).alias(name) for name in ("manufacturer", "model") if name not in fleet]
    start = time.perf_counter()
    turbines, curves = assign_curves(complete_fleet(fleet.with_columns(absent)), library)
    seconds = time.perf_counter() - start
    matched = turbines.filter(pl.col("curve_source") == "windpowerlib")
    print(
        f"{path.name}: {matched.height / turbines.height:.1%} of {turbines.height:,} turbines and "
        f"{matched['rated_kw'].to_numpy().sum() / turbines['rated_kw'].to_numpy().sum():.1%} of capacity "
        f"have a library curve; {curves['curve_id'].n_unique()} curves in use; {seconds:.2f} s"
    )


def main() -> None:
    parser = options(__doc__)
    fleets = parser.parse_args().data / "fleets"
    library = load_library(None)
    score_parametric(library)
    for path in (fleets / "brandenburg.csv", fleets / "germany.csv"):
        if path.exists():
            count_matches(path, library)
        else:
            print(f"{path} is missing, so its matches are not counted.")


if __name__ == "__main__":
    main()
