"""Losses: ageing, curtailment, and the loss of speed that costs a given share of the energy."""

import numpy as np

from vkpipeline.models.compiled import compiled
from vkpipeline.models.power.curves import SPEEDS_MS
from vkpipeline.settings.method import MethodSettings

AGELESS_YEARS = 5
# Plants leave the market one after another as the price falls; below this, about two thirds of them have.
PRICE_SCALE_EUR_MWH = 5.0
# Grid congestion begins at about this share of the rated power.
CONGESTION_FROM = 0.3
# With `losses = "speed"`, this share of the rating is left at full wind. All further losses slow the wind.
PEAK_SHARE = 0.99
# The mean speed of the Rayleigh wind in which a loss of speed is made to cost its share of the energy.
TYPICAL_MEAN_MS = 6.5
_SLOWED = np.linspace(0.3, 1, 71)


def energy_when_slowed(curves: np.ndarray) -> np.ndarray:
    """Return the share of its energy that each power curve keeps if a typical wind is slowed.

    `curves` is curves x `SPEEDS_MS`. The result is curves x 71 factors on the speed, from 0.3 to 1.
    """
    density = SPEEDS_MS[:, None] * np.exp(
        -np.pi / 4 * (SPEEDS_MS[:, None] / (TYPICAL_MEAN_MS * _SLOWED)) ** 2
    )
    energy = np.stack([curve @ (density / density.sum(axis=0)) for curve in curves]) + 1e-12
    return np.maximum.accumulate(energy / energy[:, -1:], axis=1)


@compiled(nogil=True, error_model="numpy")
def speed_factor_for(kept: np.ndarray, energy_shares: np.ndarray) -> np.ndarray:
    """Return the wind speed factor that leaves the share `kept` of the energy; both are turbines x days.

    `energy_shares` is turbines x 71: the share of its energy that each keeps at speed factors from 0.3 to 1.
    """
    factors = np.empty(kept.shape, np.float32)
    for turbine in range(len(kept)):
        shares, below = energy_shares[turbine], len(_SLOWED) - 1
        for day in range(kept.shape[1]):
            share = kept[turbine, day]
            while below > 0 and shares[below] > share:
                below -= 1
            while below < len(_SLOWED) - 1 and shares[below + 1] <= share:
                below += 1
            factor = _SLOWED[below]
            if below < len(_SLOWED) - 1 and share > shares[below]:
                slope = (_SLOWED[below + 1] - factor) / (shares[below + 1] - shares[below])
                factor += slope * (share - shares[below])
            factors[turbine, day] = factor
    return factors


def age_factor(commissioned: np.ndarray, days: np.ndarray, ageing: float) -> np.ndarray:
    """Return the share of power left after ageing, turbines x days: 1 - ageing x (years beyond the fifth).

    It is at least 0.5, and 1 where the date of commissioning is unknown.
    """
    years = (days - commissioned[:, None]) / np.timedelta64(1, "D") / 365.25
    return np.clip(1 - ageing * np.fmax(years - AGELESS_YEARS, 0), 0.5, 1).astype(np.float32)


def fed_in_kw(
    potential_kw: np.ndarray, rated_kw: np.ndarray, price_eur_mwh: np.ndarray | None, method: MethodSettings
) -> np.ndarray:
    """Return the power fed in, turbines x hours: `potential_kw` less curtailment for prices and congestion.

    A negative price curtails the share price_curtailment x (1 - exp(price / 5 EUR/MWh)); an unknown price
    curtails nothing. Congestion curtails a share that rises linearly from 0 at 30 % of the rating to
    `congestion` at the full rating.
    """
    power_kw = potential_kw
    if method.congestion:
        load = potential_kw / np.maximum(rated_kw[:, None], 1e-6).astype(np.float32)
        power_kw = power_kw * (
            1 - method.congestion / (1 - CONGESTION_FROM) * np.maximum(load - CONGESTION_FROM, 0)
        )
    if method.price_curtailment and price_eur_mwh is not None:
        off = 1 - np.exp(np.fmin(price_eur_mwh, 0) / PRICE_SCALE_EUR_MWH)
        power_kw = power_kw * (1 - method.price_curtailment * off).astype(np.float32)
    return power_kw
