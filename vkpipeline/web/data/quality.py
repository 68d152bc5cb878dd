"""How good this home's figures are."""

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
    "fleet": """
        SELECT
            avg((curve_source <> 'parametric')::INTEGER) AS type_curve,
            avg((hub_height_imputed IS NOT true)::INTEGER) AS known_hub,
            avg((rotor_imputed IS NOT true)::INTEGER) AS known_rotor,
            (SELECT count(*) FROM rejected_turbines) AS rejected
        FROM turbines""",
}
_STATIONS = f"""
    WITH coverage AS (
        SELECT station_id, sum(hours) / sum(expected_hours) AS completeness FROM station_completeness
        WHERE day > $hour::DATE - {COVERAGE_DAYS} AND day <= $hour::DATE GROUP BY station_id
    )
    SELECT
        station_id, name, sensor_height_m, completeness, bias_ms, rmse_ms,
        station_id IN (SELECT station_id FROM station_wind WHERE hour = $hour) AS reporting
    FROM stations LEFT JOIN coverage USING (station_id) LEFT JOIN station_scores USING (station_id)
    WHERE (closed <= $hour) IS NOT true
    ORDER BY completeness NULLS FIRST, station_id
"""


@remembered()
def scores(reader: Reader) -> dict[str, list[Row]]:
    found = {name: reader.rows(sql) for name, sql in _QUERIES.items()}
    return found | {"stations": reader.rows(_STATIONS, {"hour": summary(reader).now.start})}
