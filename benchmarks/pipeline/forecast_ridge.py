"""The baseline of the forecast benchmark: one ridge regression on all stations, the hour and the season."""

import numpy as np

from vkpipeline.models.forecast.features import filled, wind_channels
from vkpipeline.models.forecast.series import INPUT_HOURS, LEADS, LOOKBACK_HOURS, Forecast, History, ahead
from vkpipeline.models.wind.sun import days_since_2000
from vkpipeline.models.wind.weather import direction_from

LAGS = (1, 2, 3, 4, 6, 9, 12, 18, INPUT_HOURS)
PENALTIES = (1, 10, 100, 1000)


class Ridge:
    """The penalty is chosen on the validation span."""

    def __init__(self, training: History, validation: History) -> None:
        self.scale_ms = np.nanmean(training.speed_ms, axis=0)
        (inputs, outcome), (checks, truth) = self._cases(training), self._cases(validation)
        gram, moments = inputs.T @ inputs, inputs.T @ outcome
        trials = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) for penalty in PENALTIES]
        self.weights = min(trials, key=lambda weights: np.abs(checks @ weights - truth).mean())

    def forecast(self, history: History, issues: np.ndarray) -> Forecast:
        """It has no band."""
        output = self._inputs(history, issues) @ self.weights
        speed, east, north = np.moveaxis(output.reshape(len(issues), -1, LEADS, 3), 3, 0)
        speed_ms = ((speed + 1) * self.scale_ms[:, None]).clip(0)
        return Forecast(speed_ms, direction_from(east, north), speed_ms, speed_ms)

    def _wind(self, history: History) -> np.ndarray:
        return filled(history, wind_channels(history, self.scale_ms))[0]

    def _inputs(self, history: History, issues: np.ndarray) -> np.ndarray:
        past = self._wind(history)[issues[:, None] - LAGS].reshape(len(issues), -1)
        days = days_since_2000(history.time(issues))[:, None]
        daily, yearly = (
            np.hstack([np.ones(days.shape), np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
            for turns in (days * [1, 2], days / 365.2422)
        )
        return np.hstack([past, (daily[:, :, None] * yearly[:, None]).reshape(len(issues), -1)])

    def _cases(self, history: History) -> tuple[np.ndarray, np.ndarray]:
        issues = np.arange(LOOKBACK_HOURS, len(history) - LEADS + 1)
        return self._inputs(history, issues), ahead(self._wind(history), issues).reshape(len(issues), -1)
