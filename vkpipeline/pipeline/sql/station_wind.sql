-- The observations that have a wind speed, with two flags: `stuck` if the speed has not changed for
-- `stuck_hours` hours in a row, and `spike` if the view `spikes` lists the station's hour.
WITH flagged AS (
    SELECT
        hour, station_id, speed_ms, direction_deg, gust_ms, temperature_c, pressure_hpa,
        count(*) OVER recent = {stuck_hours} AND min(speed_ms) OVER recent = max(speed_ms) OVER recent AS stuck
    FROM observations SEMI JOIN station_periods USING (station_id)
    WHERE {with_earlier} AND speed_ms IS NOT NULL
    WINDOW recent AS (PARTITION BY station_id ORDER BY hour RANGE INTERVAL ({stuck_hours} - 1) HOUR PRECEDING)
)

SELECT flagged.*, spikes.station_id IS NOT NULL AS spike
FROM flagged LEFT JOIN spikes USING (hour, station_id)
WHERE {wanted}
ORDER BY hour, station_id
