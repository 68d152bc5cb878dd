"""Score the stations' wind forecasts against measurements."""

from dataclasses import dataclass

import numpy as np

from vkpipeline.models.forecast import persistence
from vkpipeline.models.forecast.series import Forecast, History, ahead

Scores = dict[str, float | None]


@dataclass(frozen=True)
class Errors:
    """A wind forecast's errors, summed for each lead, so that the sums of several periods can be added.

    `sums` is 8 x leads. Its rows are, for the speed: count, absolute error, squared error, absolute error of
    persistence, and outcomes between P10 and P90. For the direction: count, error, and error of persistence.
    """

    sums: np.ndarray

    @classmethod
    def of(cls, forecast: Forecast, history: History, issues: np.ndarray) -> "Errors":
        """Sum by lead the errors of `forecast` against `history`, and those of persistence in the same hours.

        `issues` are the rows of `history` at which the forecasts start.
        """
        speed_ms, direction_deg = (
            ahead(values, issues, forecast.speed_ms.shape[2])
            for values in (history.speed_ms, history.direction_deg)
        )
        held = persistence.predict(history, issues)
        last_ms, last_deg = held.speed_ms[..., :1], held.direction_deg[..., :1]
        error_ms = forecast.speed_ms - speed_ms
        angles = [angle_between(guess, direction_deg) for guess in (forecast.direction_deg, last_deg)]
        cases, turns = ~np.isnan(error_ms + last_ms), ~np.isnan(angles[0] + angles[1])
        # Measurements are float32, so one that lies on the band's edge needs the edge in that type too.
        low, high = forecast.p10_ms.astype(np.float32), forecast.p90_ms.astype(np.float32)
        inside = (low <= speed_ms) & (speed_ms <= high)
        of_speed = [cases, abs(error_ms), error_ms**2, abs(last_ms - speed_ms), inside]
        parts = [*((part, cases) for part in of_speed), *((part, turns) for part in (turns, *angles))]
        return cls(np.array([part.sum(axis=(0, 1), dtype=np.float64, where=used) for part, used in parts]))

    def scores(self, lead: int | None = None) -> Scores:
        """Return the wind forecast's scores by name, for one `lead` (counted from 1) or over all leads.

        They are the count, the speed's MAE and RMSE, the direction's error, persistence's errors, the skill
        against persistence and the coverage of the P10-P90 band. A score without data is None.
        """
        sums = self.sums.sum(axis=1) if lead is None else self.sums[:, lead - 1]
        cases, absolute, squared, held, inside, turns, angle, held_angle = sums.tolist()
        return {
            "cases": int(cases),
            "mae_ms": absolute / cases if cases else None,
            "rmse_ms": (squared / cases) ** 0.5 if cases else None,
            "direction_error_deg": angle / turns if turns else None,
            "persistence_mae_ms": held / cases if cases else None,
            "persistence_direction_error_deg": held_angle / turns if turns else None,
            "skill": 1 - absolute / held if held else None,
            "coverage": inside / cases if cases else None,
        }


def angle_between(first_deg: np.ndarray, second_deg: np.ndarray) -> np.ndarray:
    """The angle from 0 to 180 degrees between two directions: 350 and 10 are 20 apart."""
    return abs((first_deg - second_deg + 180) % 360 - 180)
