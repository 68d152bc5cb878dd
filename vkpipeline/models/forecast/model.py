"""The common interface of all station models: `fit` trains a `ForecastModel`, which then forecasts."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from vkpipeline.common.errors import InputError
from vkpipeline.models.forecast import bands, persistence
from vkpipeline.models.forecast.default import DEFAULT
from vkpipeline.models.forecast.scores import Errors
from vkpipeline.models.forecast.series import (
    HELD_OUT,
    INPUT_HOURS,
    LEADS,
    Arrays,
    Forecast,
    History,
    ahead,
    spread_issues,
    usable,
)

if TYPE_CHECKING:
    from vkpipeline.models.forecast.trainer import Deadline

METHODS = ("default", "bilstm", "patchtst")
# Training needs this many hours in which some station has wind.
MIN_HOURS = 28 * 24
# A station with fewer usable training windows is left out of the model.
MIN_STATION_WINDOWS = 14 * 24
# About this many windows (issues x stations) are sampled to fit the band and to score a model.
VALIDATION_WINDOWS = 40_000
# The share of a new station's difference from its neighbour that is left after each hour.
FADING = 0.75


class Method(Protocol):
    """The interface of an algorithm that forecasts the weather stations' wind from their past measurements.

    `fit` trains weights, and `predict` forecasts with them. `validation_share` is the share of the history,
    at its end, that is held out for validation.
    """

    @property
    def validation_share(self) -> float: ...

    def fit(self, training: History, validation: History, deadline: "Deadline") -> Arrays: ...

    def predict(self, weights: Arrays, history: History, issues: np.ndarray) -> Forecast: ...


class TooLittleHistory(InputError):
    """There is too little data to train on."""


def method_of(name: str) -> Method:
    """Return the wind forecasting algorithm called `name`: "default", "bilstm" or "patchtst"."""
    if name == "default":
        return DEFAULT
    # These need torch, which takes seconds to import.
    from vkpipeline.models.forecast.published import BILSTM, PATCHTST

    return {"bilstm": BILSTM, "patchtst": PATCHTST}[name]


@dataclass(frozen=True)
class ForecastModel:
    """A trained model that forecasts the weather stations' wind 1 to 12 hours ahead from their measurements.

    `name` is its algorithm, and `station_id` the stations it was trained on. `arrays` holds the weights, the
    stations' positions, the factors that calibrate the P10-P90 band (`widths`), and how the stations' errors
    correlate by distance (`coherence`).
    """

    name: str
    station_id: tuple[str, ...]
    arrays: Arrays

    def forecast(self, history: History, issues: np.ndarray) -> Forecast:
        """Forecast the wind at the stations of `history`, starting at each of its row numbers in `issues`.

        A forecast sees only the 48 hours before its start. A station that is new to the model follows its
        nearest neighbour. A station that has been silent for a day gets NaN.
        """
        held = bands.widened(persistence.predict(history, issues), persistence.WIDTHS)
        if not self.station_id:
            return held
        known = history.at(np.array(self.station_id), self.arrays["latitude"], self.arrays["longitude"])
        learnt = bands.widened(
            method_of(self.name).predict(self.arrays, known, issues), self.arrays["widths"]
        )
        result = Forecast(*(part.copy() for part in held))
        for column, station in enumerate(history.station_id):
            if station in self.station_id:
                parts = [part[:, self.station_id.index(station)] for part in learnt]
            else:
                parts = _from_neighbour(learnt, known, history.only(np.array([column])), held, column, issues)
            for whole, part in zip(result, parts, strict=True):
                whole[:, column] = np.where(np.isnan(part), whole[:, column], part)
        silent = np.isnan(held.speed_ms)
        for whole in result:
            whole[silent] = np.nan
        result.direction_deg[np.isnan(held.direction_deg)] = np.nan
        return result

    def held_out(self) -> "ForecastModel":
        """Return the model as it was before training on its validation span, to score it on that span."""
        return replace(self, arrays=_held_out(self.arrays))

    def errors(self, history: History) -> Errors:
        """Forecast from evenly spaced start times in `history`, and return the errors summed by lead time."""
        issues = _sampled_issues(history)
        return Errors.of(self.forecast(history, issues), history, issues)


PERSISTENCE = ForecastModel("persistence", (), {"coherence": persistence.COHERENCE})


def split(name: str, history: History) -> tuple[History, History]:
    """Split `history` in time into a training and a validation period, in the shares for algorithm `name`.

    Only stations with enough data are kept. No forecast's input or target hours cross the cut. Raises
    `TooLittleHistory` if there is too little data.
    """
    measured = np.flatnonzero(~np.isnan(history.speed_ms).all(axis=1))
    if len(measured) < MIN_HOURS:
        raise TooLittleHistory(f"Training needs {MIN_HOURS} hours with wind, and there are {len(measured)}.")
    cut = measured[-round(len(measured) * method_of(name).validation_share)]
    spans = history.rows(measured[0], cut), history.rows(cut, measured[-1] + 1)
    enough = usable(spans[0]).sum(axis=0) >= MIN_STATION_WINDOWS
    if not usable(spans[1])[:, enough].any():
        raise TooLittleHistory("No station has two weeks of data and also reports at the period's end.")
    return spans[0].only(enough), spans[1].only(enough)


def fit(name: str, training: History, validation: History, deadline: "Deadline") -> ForecastModel:
    """Train and return a model that forecasts the stations' wind, by the algorithm `name`.

    Training ends by `deadline`. The forecast's P10-P90 band is then calibrated on `validation`.
    """
    return calibrated(name, method_of(name).fit(training, validation, deadline), validation)


def calibrated(name: str, weights: Arrays, validation: History) -> ForecastModel:
    """Build a wind forecast model from the `weights` of algorithm `name`, and calibrate its uncertainty.

    Two things are fitted to its errors on `validation`: factors that make the P10-P90 band hold 80 % of the
    measured speeds, and how the correlation of two stations' errors falls with their distance.
    """
    issues = _sampled_issues(validation)
    raw = method_of(name).predict(_held_out(weights), validation, issues)
    reporting = ~np.isnan(persistence.predict(validation, issues).speed_ms)
    raw = raw._replace(speed_ms=np.where(reporting, raw.speed_ms, np.nan))
    widths = bands.fit_widths(raw, ahead(validation.speed_ms, issues))
    coherence = bands.fit_coherence(bands.widened(raw, widths), validation, issues)
    places = {"latitude": validation.latitude, "longitude": validation.longitude}
    arrays = weights | places | {"widths": widths, "coherence": coherence}
    return ForecastModel(name, tuple(validation.station_id.tolist()), arrays)


def _held_out(arrays: Arrays) -> Arrays:
    """Return `arrays` with each weight replaced by its copy from before training on the validation span."""
    return {name: arrays.get(HELD_OUT + name, values) for name, values in arrays.items()}


def _sampled_issues(history: History) -> np.ndarray:
    return spread_issues(history, max(300, VALIDATION_WINDOWS // len(history.station_id)))


def _from_neighbour(
    learnt: Forecast, known: History, new: History, held: Forecast, column: int, issues: np.ndarray
) -> list[np.ndarray]:
    """Forecast the station in `new`, unseen in training, from its nearest reporting neighbour.

    `known` and `learnt` are the trained stations' history and forecast, and `issues` the rows at which
    forecasts start. The neighbour's forecast is scaled by the ratio of the two stations' speeds over the last
    day, and their last difference is added, fading. `held` is the persistence forecast, in which the new
    station has the position `column`. Returns speed, direction, P10 and P90, each as issues x leads.
    """
    distance_km = bands.distances_km(
        *np.hstack([(new.latitude, new.longitude), (known.latitude, known.longitude)])
    )[0, 1:]
    order, rows = np.argsort(distance_km), np.arange(len(issues))
    nearest = order[np.argmax(~np.isnan(known.speed_ms[issues - 1][:, order]), axis=1)]
    day = issues[:, None] + np.arange(-INPUT_HOURS, 0)
    pair = np.array([new.speed_ms[day, 0], known.speed_ms[day, nearest[:, None]]], np.float64)
    own, other = pair.sum(axis=2, where=~np.isnan(pair).any(axis=0)) + 5
    ratio = (own / other)[:, None]
    offset_ms = (held.speed_ms[:, column] - ratio * pair[1, :, -1:]) * FADING ** np.arange(1, LEADS + 1)
    speed_ms, direction_deg, p10_ms, p90_ms = (part[rows, nearest] for part in learnt)
    speed_ms, p10_ms, p90_ms = (
        (ratio * part + offset_ms).clip(0, bands.MAX_SPEED_MS) for part in (speed_ms, p10_ms, p90_ms)
    )
    return [speed_ms, direction_deg, p10_ms, p90_ms]
