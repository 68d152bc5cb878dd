"""How good this home's figures are."""

from vkpipeline.common.sql_files import sql_beside
from vkpipeline.warehouse.provenance import Provenance
from vkpipeline.warehouse.tables.weather import FEW_STATIONS
from vkpipeline.web.data.reader import Reader, Row, remembered
from vkpipeline.web.data.region import summary

COVERAGE_DAYS = 30
SCORED_SUBJECTS = 50

_QUERIES = {
    "validation": f"""
        FROM validation_scores WHERE "grouping" = 'overall'
        ORDER BY subject <> 'region', subject LIMIT {SCORED_SUBJECTS}""",
    "by_hour": """FROM validation_scores WHERE "grouping" = 'hour' AND subject = 'region' ORDER BY bin""",
    "by_level": """FROM validation_scores WHERE "grouping" = 'level' AND subject = 'region' ORDER BY bin""",
    "calibration": "FROM calibration ORDER BY parameter",
    "forecast": "FROM forecast_scores ORDER BY model, lead_hours",
    "models": "FROM forecast_models WHERE active ORDER BY model",
    "fleet": sql_beside(__file__, "fleet_knowledge"),
}


@remembered()
def provenance(reader: Reader) -> Provenance:
    with reader.connection.cursor() as cursor:
        return Provenance.read(cursor, reader.settings)


@remembered()
def warnings(reader: Reader) -> dict[str, str]:
    """What makes the newest figures worse than usual: a name for each, and its number or subject."""
    state, settings, found = summary(reader), reader.settings, {}
    if state.newest_hour and not settings.sources.is_gridded and state.stations_reporting < FEW_STATIONS:
        found["few_stations"] = str(state.stations_reporting)
    failed = reader.frame(
        "SELECT DISTINCT path FROM source_files WHERE source LIKE '% problem' ORDER BY path"
    )
    if len(failed):
        found["not_delivered"] = ", ".join(failed["path"])
    return found


@remembered()
def scores(reader: Reader) -> dict[str, list[Row]]:
    found = {name: reader.rows(sql) for name, sql in _QUERIES.items()}
    period = {"hour": summary(reader).now.start, "days": COVERAGE_DAYS}
    return found | {"stations": reader.rows(sql_beside(__file__, "station_coverage"), period)}
