"""Power curves, and the one grid of wind speeds on which they are tabulated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Dividing whole numbers gives the very floats that "0.3" and "25.0" are read as.
SPEEDS_MS = np.arange(401) / 10
SPEEDS_MS.flags.writeable = False

STANDARD_DENSITY_KG_M3 = 1.225
BETZ_LIMIT = 16 / 27
USUAL_CUT_OUT_MS = 25.0
LOWEST_CUT_OUT_MS = 20.0


@dataclass(frozen=True, eq=False)
class Curve:
    """One turbine type's power at each of `SPEEDS_MS`, at standard air density."""

    model: str
    source: str
    power_kw: np.ndarray
    manufacturer: str | None = None
    rotor_diameter_m: float | None = None
    rated_kw: float | None = None
    trade_name: str | None = None

    @property
    def nominal_kw(self) -> float:
        """The stated rating, else the curve's highest power."""
        return self.rated_kw or float(self.power_kw.max())


def swept_area_m2(rotor_diameter_m: ArrayLike) -> np.ndarray:
    """The rotor's area, pi D² / 4."""
    return np.pi / 4 * np.asarray(rotor_diameter_m, float) ** 2


def specific_power_w_m2(rated_kw: ArrayLike, rotor_diameter_m: ArrayLike) -> np.ndarray:
    """The rating per swept area."""
    return 1000 * np.asarray(rated_kw, float) / swept_area_m2(rotor_diameter_m)


def tabulate(speed_ms: np.ndarray, power_kw: np.ndarray) -> np.ndarray:
    """Resample a power table (sorted by speed) to `SPEEDS_MS`, in kW: linear within it, zero outside it.

    A table that stops below 20 m/s while still producing was cut short, as turbines shut down later than
    that. Its last value is held to 25 m/s. A closing zero marks a true early cut-out.
    """
    if speed_ms[-1] < LOWEST_CUT_OUT_MS:
        speed_ms, power_kw = np.append(speed_ms, USUAL_CUT_OUT_MS), np.append(power_kw, power_kw[-1])
    return np.interp(SPEEDS_MS, speed_ms, power_kw, left=0.0, right=0.0)


def peak_power_coefficient(power_kw: np.ndarray, rotor_diameter_m: float) -> float:
    """The largest Cp = P / (rho A v^3 / 2) of a tabulated curve. No rotor exceeds `BETZ_LIMIT`."""
    # At lower speeds, linear interpolation of a coarse table lies far above the true cubic curve.
    used = SPEEDS_MS >= 5
    wind_kw = STANDARD_DENSITY_KG_M3 / 2 * swept_area_m2(rotor_diameter_m) * SPEEDS_MS[used] ** 3 / 1000
    return float((power_kw[used] / wind_kw).max())
