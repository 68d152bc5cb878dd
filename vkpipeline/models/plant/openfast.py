"""Wind files for OpenFAST's InflowWind: TurbSim's full field (.bts) and uniform wind (.wnd)."""

import struct
from pathlib import Path

import numpy as np

from vkpipeline.common.atomic import replacing

_NOT_PERIODIC = 7
_LABEL = "Synthetic wind from vkpipeline"


def write_bts(path: Path, field_ms: np.ndarray, step_s: float, hub_height_m: float, width_m: float) -> None:
    """Write a TurbSim full-field file for a square grid, `width_m` wide and centred on the hub.

    `field_ms` is components x heights x lateral places x times.
    """
    _, points, _, times = field_ms.shape
    lowest, highest = field_ms.min(axis=(1, 2, 3)), field_ms.max(axis=(1, 2, 3))
    # A little short of 16 bits, so that rounding cannot wrap round.
    slopes = np.float32(65_000) / np.maximum(highest - lowest, np.float32(1))
    offsets = -slopes * (lowest + highest) / 2
    spacing_m, mean_ms = width_m / (points - 1), field_ms[0, points // 2, points // 2].mean(dtype=float)
    header = struct.pack(
        "<h4l12fl",
        *(_NOT_PERIODIC, points, points, 0, times),
        *(spacing_m, spacing_m, step_s, mean_ms, hub_height_m, hub_height_m - width_m / 2),
        *np.column_stack([slopes, offsets]).ravel(),
        len(_LABEL),
    )
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(header + _LABEL.encode())
        for first in range(0, times, 4096):
            # The component changes fastest, then the lateral place, the height and the time.
            piece = field_ms[..., first : first + 4096].transpose(3, 1, 2, 0)
            file.write(np.rint(piece * slopes + offsets).astype("<i2").tobytes())


def write_uniform(path: Path, hub_ms: np.ndarray, step_s: float, hub_height_m: float, shear: float) -> None:
    """Write a uniform wind file (.wnd) for OpenFAST's InflowWind.

    `hub_ms` is (along, lateral, vertical) x times, and `shear` the power law's exponent. The file's direction
    turns clockwise, seen from above.
    """
    along, lateral, vertical = hub_ms
    columns = np.zeros((len(along), 8))
    columns[:, 0] = np.arange(len(along)) * step_s
    columns[:, 1], columns[:, 2] = np.hypot(along, lateral), -np.degrees(np.arctan2(lateral, along))
    columns[:, 3], columns[:, 5] = vertical, shear
    header = (
        f"{_LABEL}. Set RefHt_Uni to {hub_height_m:g}.\n"
        "time_s speed_ms direction_deg vertical_ms horizontal_shear shear_exponent linear_shear gust_ms"
    )
    with replacing(path) as scratch:
        np.savetxt(scratch, columns, "%.3f", header=header, comments="! ")
