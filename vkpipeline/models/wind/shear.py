"""The exponent of the power law u(z) = u(10 m) (z / 10 m)^exponent."""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.wind.sun import (
    MIDWINTER_DAY,
    hemisphere,
    season,
    sine_of_elevation,
    sun_vectors,
    zenith_vectors,
)
from vkpipeline.settings.method import MethodSettings

# At this speed, mixing leaves 1/e of the effect that the air's stability has on the exponent.
MIXING_SPEED_MS = 3.5
# The air follows the sun 50 minutes late, and an hour's middle is 30 minutes after its start.
SUN_OFFSET = np.timedelta64(30 - 50, "m")
# Limits of an exponent computed from two heights, whose ratio of speeds says little in near calm.
TWO_LEVEL_LIMITS = (-0.1, 0.6)
# The Taylor series of 2 artanh(x) / x in x², and of exp(x).
_TWICE_ARTANH = (2 / np.arange(1, 16, 2)).astype(np.float32)
_EXP = (1 / np.cumprod([1, 1, 2, 3, 4, 5, 6, 7])).astype(np.float32)
# The exponent at sea. Smooth water has little shear, and no daily cycle.
SEA_EXPONENT = 0.10
# The speed at 100 m over the sea, relative to that over the coast.
SEA_GAIN = 1.15


class Shear:
    """A model of the shear exponent by place and hour, from the sun, the season and the wind speed.

    Calm nights make the air stable, so the wind aloft is strong for the wind below. Sun and wind mix the air.

    exponent = shear_exponent + exp(-u / 3.5 m/s) (night (1 - day) - day_shear day), where day = tanh(2 max(0,
    sin(sun's elevation))), and night is night_shear, reduced by `winter_cloud` in midwinter.
    """

    def __init__(
        self, method: MethodSettings, latitude: np.ndarray, longitude: np.ndarray, hours: np.ndarray
    ) -> None:
        self._method = method
        self._zenith, self._sun = zenith_vectors(latitude, longitude), sun_vectors(hours + SUN_OFFSET)
        self._hemisphere = hemisphere(latitude)
        self._season = season(hours, MIDWINTER_DAY)
        self._winter = self._season**4 * np.sign(self._season)

    def winter(self, rows: slice = slice(None)) -> np.ndarray:
        """Places x hours: a yearly wave, from -1 in midsummer to 1 in midwinter."""
        return self._hemisphere[rows] * self._season

    def exponent(self, speed_10m_ms: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        """The power law's exponent at these 10 m speeds, as places x hours, for the places in `rows`."""
        method = self._method
        if method.shear == "fixed":
            return np.full_like(speed_10m_ms, method.shear_exponent)
        day = np.tanh(2 * np.maximum(sine_of_elevation(self._zenith[rows], self._sun), 0))
        cloud = np.maximum(method.winter_cloud * self._hemisphere[rows] * self._winter, 0)
        night = method.night_shear * (1 - cloud)
        layering = night - (night + method.day_shear) * day
        return method.shear_exponent + np.exp(speed_10m_ms * (-1 / MIXING_SPEED_MS)) * layering

    def down_to_10m(self, speed_ms: np.ndarray, height_m: np.ndarray) -> np.ndarray:
        """The speed in m/s at 10 m, places x hours, from that at `height_m`: u10 = u (10 / z)^exponent.

        The exponent itself depends on u10, so the equation is iterated four times.
        """
        ratio = (10 / height_m).astype(np.float32)
        result_ms = speed_ms * ratio**self._method.shear_exponent
        for _ in range(4):
            result_ms = speed_ms * ratio ** self.exponent(result_ms)
        return result_ms


def two_level_exponent(
    lower_ms: np.ndarray, upper_ms: np.ndarray, height_ratio: np.ndarray | float
) -> np.ndarray:
    """The power law's exponent between two heights, ln(u2 / u1) / ln(z2 / z1), within `TWO_LEVEL_LIMITS`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        exponent = np.log(np.maximum(upper_ms, 0.01) / np.maximum(lower_ms, 0.01)) / np.log(
            np.float32(height_ratio)
        )
    return np.clip(exponent, *TWO_LEVEL_LIMITS)


@compiled(nogil=True, error_model="numpy")
def two_level_speed_ms(
    lower_ms: np.ndarray, upper_ms: np.ndarray, height_ratio: float, target_ratio: np.ndarray
) -> np.ndarray:
    """Carry `upper_ms` (places x hours) to other heights, with the `two_level_exponent` of the two speeds.

    `height_ratio` is the upper level's height over the lower one's, at most 10. `target_ratio` (places x 1)
    is each wanted height over the upper level's. NumPy's logarithm and exponential would make this the
    chain's costliest step. The exponent's limits let short series replace them, to a millionth of the speed.
    """
    speed_ms, calm_ms = np.empty(upper_ms.shape, np.float32), np.float32(0.01)
    middle = np.float32((TWO_LEVEL_LIMITS[0] + TWO_LEVEL_LIMITS[1]) / 2)
    usual_ratio, per_log = np.float32(height_ratio**middle), np.float32(1 / np.log(height_ratio))
    widest = np.float32(np.tanh((TWO_LEVEL_LIMITS[1] - middle) / per_log / 2))
    for place in range(len(speed_ms)):
        lows, highs, result = lower_ms[place], upper_ms[place], speed_ms[place]
        rise = np.log(np.float64(target_ratio[place, 0]))
        half_slope, usual_gain = np.float32(rise * per_log / 2), np.float32(np.exp(rise * middle))
        for hour in range(len(result)):
            low_ms = (calm_ms if lows[hour] < calm_ms else lows[hour]) * usual_ratio
            high_ms = calm_ms if highs[hour] < calm_ms else highs[hour]
            # ln(a / b) = 2 artanh((a - b) / (a + b))
            x = (high_ms - low_ms) / (high_ms + low_ms)
            x = widest if x > widest else x
            x = -widest if x < -widest else x
            result[hour] = half_slope * x * _series(_TWICE_ARTANH, x * x)
        for hour in range(len(result)):
            root = _series(_EXP, result[hour])
            result[hour] = highs[hour] * usual_gain * (root * root)
    return speed_ms


@compiled(inline="always")
def _series(c: np.ndarray, x: float) -> float:
    """Evaluate the polynomial with the eight coefficients `c`, lowest power first, by Estrin's scheme."""
    square = x * x
    low, high = c[0] + c[1] * x + square * (c[2] + c[3] * x), c[4] + c[5] * x + square * (c[6] + c[7] * x)
    return low + square * square * high
