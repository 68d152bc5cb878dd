"""Query how accurate the home's figures are: provenance, warnings and scores."""

import json

from vkpipeline.common.language import TEXTS, Note
from vkpipeline.common.sql_files import sql_beside
from vkpipeline.warehouse.provenance import Provenance
from vkpipeline.warehouse.tables.weather import FEW_STATIONS
from vkpipeline.web.data.reader import Reader, cached
from vkpipeline.web.data.region import summary

# Days over which the completeness of each station's data is measured.
COVERAGE_DAYS = 30
# The most rows of overall validation scores to show.
SCORED_SUBJECTS = 50

_QUERIES = {
    "validation": f"""
        FROM validation_scores WHERE "grouping" = 'overall'
        ORDER BY subject <> 'region', subject LIMIT {SCORED_SUBJECTS}""",
    "by_hour": """FROM validation_scores WHERE "grouping" = 'hour' AND subject = 'region' ORDER BY bin""",
    "by_level": """FROM validation_scores WHERE "grouping" = 'level' AND subject = 'region' ORDER BY bin""",
    "notes": "FROM validation_notes",
    "calibration": "FROM calibration ORDER BY parameter",
    "forecast": "FROM forecast_scores ORDER BY model, lead_hours",
    "models": "FROM forecast_models WHERE active ORDER BY model",
    "fleet": sql_beside(__file__, "fleet_knowledge"),
}


@cached()
def provenance(reader: Reader) -> Provenance:
    """Return how the snapshot's figures were made: method, calibration, typical errors and credits."""
    with reader.connection.cursor() as cursor:
        return Provenance.read(cursor, reader.settings)


@cached()
def warnings(reader: Reader) -> dict[str, str]:
    """Return the problems that make the newest figures less accurate than usual, as {name: detail}.

    "few_stations" gives the number of stations that report, and "not_delivered" the sources that failed.
    """
    state, settings, found = summary(reader), reader.settings, {}
    if state.newest_hour and not settings.sources.is_gridded and state.stations_reporting < FEW_STATIONS:
        found["few_stations"] = str(state.stations_reporting)
    failed = reader.frame(
        "SELECT DISTINCT path FROM source_files WHERE source LIKE '% problem' ORDER BY path"
    )
    if len(failed):
        found["not_delivered"] = ", ".join(failed["path"])
    return found


@cached()
def scores(reader: Reader) -> dict[str, list]:
    """Return the tables for the dashboard's page on accuracy, by name.

    They hold the estimates' errors against measured generation (overall, by hour of day and by output level),
    the calibrated parameters, the forecast models and their errors, how much is known of the turbines, and
    the weather stations' recent coverage.
    """
    found: dict[str, list] = {name: reader.rows(sql) for name, sql in _QUERIES.items()}
    period = {"hour": summary(reader).now.start, "days": COVERAGE_DAYS}
    notes = found.pop("notes")
    for kind in ("origin", "warning"):
        own = (Note(row["note"], json.loads(row["details"])) for row in notes if row["kind"] == kind)
        found[f"{kind}_notes"] = [note for note in own if note.key in TEXTS]
    return found | {"stations": reader.rows(sql_beside(__file__, "station_coverage"), period)}
