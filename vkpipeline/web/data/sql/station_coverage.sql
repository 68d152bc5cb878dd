WITH coverage AS (
    SELECT station_id, sum(hours) / sum(expected_hours) AS completeness FROM station_completeness
    WHERE day > $hour::DATE - $days::INTEGER AND day <= $hour::DATE GROUP BY station_id
)
SELECT
    station_id, name, sensor_height_m, completeness, bias_ms, rmse_ms,
    station_id IN (SELECT station_id FROM station_wind WHERE hour = $hour) AS reporting
FROM stations LEFT JOIN coverage USING (station_id) LEFT JOIN station_scores USING (station_id)
WHERE (closed <= $hour) IS NOT true
ORDER BY completeness NULLS FIRST, station_id
