"""A turbine as its power curve and rotor, and the controller tables that follow from them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vkpipeline.models.plant.blade import DESIGN_RATIO, RATIOS, torque_coefficients
from vkpipeline.models.power.curves import (
    SPEEDS_MS,
    STANDARD_DENSITY_KG_M3,
    USUAL_CUT_OUT_MS,
    specific_power_w_m2,
    swept_area_m2,
)
from vkpipeline.models.power.parametric import FITTED, parametric_curves

USUAL_TIP_SPEED_MS = 80.0
# Rotor speeds, as shares of the rated one, at which the generator's power is tabulated.
SPEED_SHARES = np.linspace(0, 1, 501)
# The share of the speed range over which the generator's load rises against a speed limit.
_DROOP = 0.08
# The most by which the generic rotor's torque is scaled up to meet a power curve. Beyond it, power falls
# short.
_HIGHEST_SCALE = 1.4


class Drive(NamedTuple):
    """A generator type: its lowest speed as a share of the rated one, and its efficiency."""

    lowest_speed_share: float
    efficiency: float


# A doubly fed generator slips by 30 % either way, and only its slip power passes the converter.
DRIVES = {3: Drive(0.7 / 1.3, 0.945), 4: Drive(0.25, 0.93)}


@dataclass(frozen=True, eq=False)
class Turbine:
    """A turbine to simulate: its rotor, and `curve_kw`, its power in steady wind at each of `SPEEDS_MS`.

    With `follows_curve`, the curve also says what happens in a storm: it is read at the 1-minute mean, as for
    a home's minutes. Otherwise a controller stops the turbine at the cut-out, and restarts it only well
    below.
    """

    curve_kw: np.ndarray
    rotor_diameter_m: float
    follows_curve: bool = False

    @classmethod
    def generic(cls, rated_kw: float, rotor_diameter_m: float) -> "Turbine":
        """Build a turbine with a generic power curve for this rating and rotor.

        The curve's knee is not rounded for turbulence, as the simulated wind already contains it.
        """
        specific = specific_power_w_m2(rated_kw, rotor_diameter_m)
        shares = parametric_curves(specific, FITTED._replace(speed_spread=0))[0]
        return cls(rated_kw * shares, rotor_diameter_m)

    @classmethod
    def published(cls) -> "Turbine":
        """Return the turbine of the reproduced wind-to-hydrogen paper: 100 kW from 10 m/s, cut-in 2.5 m/s.

        The paper states no cut-out, so the usual 25 m/s is used.
        """
        running = (SPEEDS_MS >= 2.5) & (SPEEDS_MS <= USUAL_CUT_OUT_MS)
        return cls(100 * np.minimum(SPEEDS_MS / 10, 1) ** 3 * running, 24.5)

    @property
    def rated_kw(self) -> float:
        """The curve's highest power."""
        return float(self.curve_kw.max())

    @property
    def inertia_kg_m2(self) -> float:
        """Inertia of rotor and generator: 4.4e7 (D / 126 m)^4.5, for a mass that grows as D^2.5."""
        return 4.4e7 * (self.rotor_diameter_m / 126) ** 4.5

    def steady_kw(self, speed_ms: np.ndarray) -> np.ndarray:
        """The curve's power at each speed, interpolated linearly."""
        return np.interp(speed_ms, SPEEDS_MS, self.curve_kw)

    def minutes_kw(self, speed_ms: np.ndarray) -> np.ndarray:
        """Return the curve's power for a series of 1-minute mean speeds.

        Unless it `follows_curve`, it stops only while the mean of the last ten minutes exceeds the cut-out.
        """
        if self.follows_curve:
            return self.steady_kw(speed_ms)
        cut_out_ms = SPEEDS_MS[self.curve_kw > 0][-1]
        recent_ms = np.convolve(np.nan_to_num(speed_ms), np.full(10, 0.1))[: len(speed_ms)]
        return self.steady_kw(np.minimum(speed_ms, cut_out_ms)) * (recent_ms <= cut_out_ms + 1e-4)


class Design(NamedTuple):
    """The rotor's and the controller's tables and constants, which `rotor.run_turbine` simulates with.

    Speeds, torques and powers are shares of their rated values at the shaft.
    """

    torque_coefficients: np.ndarray
    torque_per_coefficient: np.ndarray  # On SPEEDS_MS, as are the next two.
    steady_speed: np.ndarray
    power_limit: np.ndarray
    generator_power: np.ndarray  # On SPEED_SHARES.
    tip_speed_ms: float
    run_up_s: float  # Twice the inertia constant H.
    cut_in_ms: float
    cut_out_ms: float
    follows_curve: bool


def design(turbine: Turbine, drive: Drive) -> Design:
    """Compute the rotor's and the controller's tables for simulating `turbine` with the generator `drive`.

    A generic rotor's torque is scaled so that the steady state lies on the turbine's power curve.
    """
    share = turbine.curve_kw / turbine.rated_kw
    first, last = np.flatnonzero(share)[[0, -1]]
    full = int(np.argmax(share >= 0.995))
    rising = np.minimum(np.maximum.accumulate(share) / share[full], 1)
    # A turbine that reaches full power late turns faster, or its blades would stall before.
    tip_speed_ms = np.clip(USUAL_TIP_SPEED_MS, 5.5 * SPEEDS_MS[full], DESIGN_RATIO * SPEEDS_MS[full])
    tracking = DESIGN_RATIO * SPEEDS_MS / tip_speed_ms - _DROOP * rising
    speed = np.clip(tracking, drive.lowest_speed_share, 1 - _DROOP) + _DROOP * rising

    shaft_w = 1000 * turbine.rated_kw / drive.efficiency
    wind_power = STANDARD_DENSITY_KG_M3 / 2 * swept_area_m2(turbine.rotor_diameter_m) * SPEEDS_MS**3 / shaft_w
    ratio = speed * tip_speed_ms / np.maximum(SPEEDS_MS, 0.1)
    captured = wind_power * ratio * np.interp(ratio, RATIOS, torque_coefficients().max(axis=1))
    scale = np.minimum(rising / np.maximum(captured, 1e-9), _HIGHEST_SCALE)
    index = np.arange(len(SPEEDS_MS))
    # The scale is held constant above full power, where the pitch sheds the excess, and below cut-in.
    scale = scale[np.clip(index, first, full)]
    rated_rad_s = tip_speed_ms / (turbine.rotor_diameter_m / 2)
    return Design(
        torque_coefficients(),
        scale * wind_power * tip_speed_ms / np.maximum(SPEEDS_MS, 0.1),
        speed,
        # Some curves fall again in a storm.
        share[np.clip(index, full, last)],
        np.interp(SPEED_SHARES, speed, rising),
        float(tip_speed_ms),
        turbine.inertia_kg_m2 * rated_rad_s**2 / shaft_w,
        float(SPEEDS_MS[first]),
        float(SPEEDS_MS[last]),
        turbine.follows_curve,
    )
