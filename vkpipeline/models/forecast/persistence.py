"""The persistence forecast: the last measured wind stays as it is. It needs no training."""

import numpy as np

from vkpipeline.models.forecast.series import LEADS, Forecast, History, carry_forward

# 2 x leads: factors on the band's lower and upper half.
# From `bands.fit_widths` and `fit_coherence` on DWD's stations in Schleswig-Holstein, 2015 to March 2020.
WIDTHS = np.array(
    [
        [0.19, 0.28, 0.34, 0.38, 0.43, 0.46, 0.49, 0.52, 0.54, 0.55, 0.57, 0.58],
        [0.9, 1.3, 1.7, 2.0, 2.2, 2.4, 2.6, 2.8, 3.0, 3.1, 3.2, 3.3],
    ]
)
# 2 x leads: `share` and `length_km` of the errors' correlation between stations, from the same fit.
COHERENCE = np.array(
    [
        [0.46, 0.61, 0.71, 0.78, 0.82, 0.84, 0.84, 0.84, 0.87, 0.88, 0.87, 0.88],
        [71, 100, 126, 142, 159, 178, 200, 224, 224, 224, 252, 252],
    ]
)


def predict(history: History, issues: np.ndarray) -> Forecast:
    """Forecast the last measured wind for every lead; NaN for a station that has been silent for a day.

    `issues` are the rows of `history` at which forecasts start. P10 and P90 are uncalibrated: scale them with
    `bands.widened` and `WIDTHS`.
    """
    speed_ms, direction_deg = (
        np.repeat(carry_forward(values)[0][issues - 1, :, None].astype(np.float64), LEADS, axis=2)
        for values in (history.speed_ms, history.direction_deg)
    )
    # Strong wind is more likely to fall than to rise.
    return Forecast(speed_ms, direction_deg, speed_ms - (speed_ms + 1) ** 0.9, speed_ms + 1)
