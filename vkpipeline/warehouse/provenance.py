"""Collect what must accompany exported or displayed figures: data credits, errors and the calibration."""

from dataclasses import dataclass
from typing import Any

from vkpipeline.common.language import Language
from vkpipeline.common.times import Window
from vkpipeline.settings.document import Settings
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO, SMARD
from vkpipeline.warehouse.due.methods import fitted_period
from vkpipeline.warehouse.files.connection import Connection, fetch

Row = dict[str, Any]


@dataclass(frozen=True)
class Provenance:
    """The data sources and accuracy of the power estimates, to show in reports, exports and the dashboard.

    `credits` has a row per data source, with its credit line and licence. `errors` gives the typical error of
    a month's energy in % for the whole area, a district and a turbine. `fitted` is the period of measured
    generation that the estimates were calibrated on, or None.
    """

    settings: Settings
    credits: list[Row]
    errors: list[Row]
    fitted: Window | None

    @classmethod
    def read(cls, connection: Connection, settings: Settings) -> "Provenance":
        """Read from a warehouse its data credits, typical monthly energy errors and calibration period."""
        errors = fetch(connection, "FROM stated_errors ORDER BY subject").to_dicts()
        return cls(settings, _credits(connection, settings), errors, fitted_period(connection, settings))

    def method(self, t: Language) -> str:
        """Return a sentence in the language `t` that says how the estimates are made."""
        weather = t(f"from_{self.settings.sources.weather}")
        return t(f"method_{self.settings.method.preset}", weather=weather)

    def calibration(self, t: Language) -> str:
        """Return a text in the language `t` that gives the calibration's period, or says there is none."""
        if self.fitted is None:
            return t("uncalibrated")
        return f"{t('fitted_on', span=t.span(self.fitted.start, self.fitted.end))} {self.zone(t)}".strip()

    def zone(self, t: Language) -> str:
        """Return a caveat in the language `t` if accuracy was scored on a larger area than the one estimated.

        That is so when the measured generation covers all of Germany or the 50Hertz grid zone. Else returns
        "".
        """
        region = self.settings.zone_region
        return t("zone_scores", zone=t(f"zone_name_{region}")) if region else ""


def _credits(connection: Connection, settings: Settings) -> list[Row]:
    """Return the rows of `credits` for the sources that this home uses, and one for the user's own files."""
    stations, reanalysis, generation = connection.execute(
        "SELECT EXISTS (FROM stations), EXISTS (FROM reanalysis_nodes), EXISTS (FROM measured_generation)"
    ).fetchall()[0]
    sources, market = settings.sources, settings.generation
    applies = {
        "Station measurements": stations and not sources.observations,
        "Turbine registry": not sources.turbines,
        "Reanalysis": reanalysis,
        "Measured generation": generation
        or market.smard_region
        or SMARD in (market.day_ahead, market.prices),
        "Weather model": sources.weather_model == MOSMIX,
        "Open-Meteo": OPEN_METEO in (sources.weather_model, sources.era5),
    }
    rows = [row for row in fetch(connection, "FROM credits").to_dicts() if applies.get(row["data"], True)]
    if sources.turbines or sources.observations or settings.web.credit:
        rows.append({"data": "Own files", "credit": settings.web.credit, "licence": None})
    return rows
