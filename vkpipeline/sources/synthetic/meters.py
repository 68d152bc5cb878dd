"""SYNTHETIC meter readings, for the demo."""

from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.atomic import write_text


def write_meters(path: Path, expected: pl.DataFrame) -> None:
    """Write a file of made-up readings around `expected`, which has turbine_id, period and energy_mwh.

    Each turbine is some per cent better or worse than expected, and a few months have a long stop.
    """
    random, turbine = np.random.default_rng(0), expected["turbine_id"].rank("dense").to_numpy()
    site = random.normal(0.97, 0.07, turbine.max() + 1)[turbine]
    month = random.normal(1, 0.03, len(turbine)) * np.where(random.random(len(turbine)) < 0.02, 0.3, 1)
    write_text(path, expected.with_columns((pl.col("energy_mwh") * site * month).round(1)).write_csv())
