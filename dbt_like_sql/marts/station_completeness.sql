/*
description = "How many of a day's hours each station reported. Silent stations have a row too, until they close."
materialized = "incremental"
time_column = "day"

[columns]
day = "The UTC day."
station_id = "The station's id at DWD or in your file."
hours = "Hours in which the station gave a speed."
expected_hours = "Hours in which any station did."
completeness = "The first as a share of the second, 0 to 1."
*/
WITH reported AS (
    SELECT hour::DATE AS day, hour, station_id
    FROM {{ ref('station_wind') }}
    WHERE {{ in_window('hour') }}
),

days AS (
    SELECT day, count(DISTINCT hour)::TINYINT AS expected_hours FROM reported GROUP BY day
)

SELECT
    day,
    station_id,
    count(reported.hour)::TINYINT AS hours,
    expected_hours,
    round(count(reported.hour) / expected_hours, 3) AS completeness
FROM days
CROSS JOIN {{ ref('stations') }}
LEFT JOIN reported USING (day, station_id)
WHERE closed IS NULL OR day < closed
GROUP BY day, station_id, expected_hours
ORDER BY day, station_id
