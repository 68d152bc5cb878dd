-- The hours in which some part of the fleet, taken in cells of half a degree, has no station near it.
WITH cells AS (
    SELECT row_number() OVER () AS cell, avg(latitude) AS latitude, avg(longitude) AS longitude
    FROM turbines GROUP BY round(2 * latitude), round(2 * longitude)
),

near AS (
    SELECT DISTINCT cell, station_id
    FROM cells, station_periods AS site
    WHERE 111.2 * sqrt(
        (cells.latitude - site.latitude) ** 2
        + ((cells.longitude - site.longitude) * cos(radians(site.latitude))) ** 2
    ) <= {far_km}
),

networks AS (
    SELECT hour, sum(hash(station_id)) AS network FROM written WHERE NOT spike GROUP BY hour
),

-- Most hours share their set of reporting stations, so each set is judged once.
thin AS (
    SELECT network
    FROM (SELECT network, min(hour) AS hour FROM networks GROUP BY network)
    JOIN written USING (hour)
    LEFT JOIN near USING (station_id)
    WHERE NOT spike
    GROUP BY network HAVING count(DISTINCT cell) < (SELECT count(*) FROM cells)
)

SELECT hour FROM networks SEMI JOIN thin USING (network)
