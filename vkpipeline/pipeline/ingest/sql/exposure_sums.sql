-- Sum the measured speeds and gusts, without spikes, by station site, span of `days` and direction sector.
-- Hours without a direction get an extra last sector. DECIMAL makes the sums independent of row order.
WITH measured AS (
    SELECT
        hour, station_id, direction_deg,
        speed_ms::DECIMAL(9, 3) AS speed,
        gust_ms::DECIMAL(9, 3) AS gust,
        speed_ms > {gusty_from_ms} AND gust_ms > speed_ms AS gusty
    FROM observations ANTI JOIN spikes USING (hour, station_id)
    WHERE {wanted} AND speed_ms IS NOT NULL
)

SELECT
    site,
    span,
    coalesce(round(measured.direction_deg * {sectors} / 360)::INTEGER % {sectors}, {sectors}) AS sector,
    count(*) AS hours,
    sum(speed) AS speed_ms,
    count(*) FILTER (gusty) AS gusty_hours,
    sum(speed) FILTER (gusty) AS gusty_speed_ms,
    sum(gust) FILTER (gusty) AS gusty_gust_ms,
    count(node.speed_10m_ms) AS paired_hours,
    sum(speed) FILTER (node.speed_10m_ms IS NOT NULL) AS paired_speed_ms,
    sum(node.speed_10m_ms::DECIMAL(9, 3)) AS paired_reanalysis_ms
FROM measured
JOIN days ON measured.hour::DATE = days.day
JOIN sites ON measured.station_id = sites.station_id
    AND measured.hour >= sites.valid_from AND measured.hour < sites.valid_until
LEFT JOIN reanalysis AS node ON node.hour = measured.hour AND node.node_id = sites.node_id
GROUP BY ALL
