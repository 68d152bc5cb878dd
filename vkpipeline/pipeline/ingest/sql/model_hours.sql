-- Hourly means of the weather model: average the values at each hour's start and end, each from its newest run.
-- An hour needs the value at its end. If the one at its start is missing, the end's value is used alone.
WITH freshest AS (
    SELECT * FROM model_wind
    WHERE time BETWEEN {first} AND {last}
    QUALIFY row_number() OVER (PARTITION BY station_id, time ORDER BY issued_at DESC) = 1
)
SELECT
    ending.time - INTERVAL 1 HOUR AS hour,
    ending.station_id,
    ending.height_m,
    round((ending.speed_ms + coalesce(starting.speed_ms, ending.speed_ms)) / 2, 2) AS speed_ms,
    round((ending.speed_10m_ms + coalesce(starting.speed_10m_ms, ending.speed_10m_ms)) / 2, 2) AS speed_10m_ms,
    round(360 + degrees(atan2(
        sin(radians(ending.direction_deg)) + coalesce(sin(radians(starting.direction_deg)), 0),
        cos(radians(ending.direction_deg)) + coalesce(cos(radians(starting.direction_deg)), 0)
    ))) % 360 AS direction_deg
FROM freshest AS ending
LEFT JOIN freshest AS starting
    ON starting.station_id = ending.station_id
    AND starting.height_m = ending.height_m
    AND starting.time = ending.time - INTERVAL 1 HOUR
WHERE ending.time > {first}
ORDER BY hour, ending.station_id
