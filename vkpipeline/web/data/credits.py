"""Whom this home's figures credit."""

from vkpipeline.settings.document import Settings
from vkpipeline.settings.sources import MOSMIX, OPEN_METEO, SMARD
from vkpipeline.web.data.reader import Reader, Row, remembered


@remembered()
def _listed(reader: Reader) -> tuple[list[Row], Row]:
    (used,) = reader.rows(
        "SELECT EXISTS (FROM stations) AS stations, EXISTS (FROM reanalysis_nodes) AS reanalysis,"
        " EXISTS (FROM measured_generation) AS generation"
    )
    return reader.rows("FROM credits"), used


def credits_in_use(reader: Reader, settings: Settings) -> list[Row]:
    """The rows of `credits` for the sources that this home uses, and one for its own files."""
    listed, used = _listed(reader)
    sources = settings.sources
    applies = {
        "Station measurements": used["stations"] and not sources.observations,
        "Turbine registry": not sources.turbines,
        "Reanalysis": used["reanalysis"],
        "Measured generation": used["generation"]
        or SMARD in (settings.generation.day_ahead, settings.generation.prices),
        "Weather model": sources.weather_model == MOSMIX,
        "Open-Meteo": OPEN_METEO in (sources.weather_model, sources.era5),
    }
    rows = [row for row in listed if applies.get(row["data"], True)]
    if sources.turbines or sources.observations or settings.web.credit:
        rows.append({"data": "Own files", "credit": settings.web.credit, "licence": None})
    return rows
