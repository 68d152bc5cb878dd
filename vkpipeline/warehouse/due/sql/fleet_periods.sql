-- From and until when each turbine acts on the estimates, and with what.
WITH curves AS (
    SELECT curve_id, sum(hash(hash(speed_ms, power_fraction))) AS curve FROM power_curves GROUP BY curve_id
),

running AS (
    SELECT * FROM ({operating}) LEFT JOIN curves USING (curve_id)
)

SELECT
    valid_from,
    valid_until,
    hash(turbine_id, latitude, longitude, rated_kw, hub_height_m, rotor_diameter_m, curve, offshore IS true,
        elevation_m, commissioned) AS content
FROM running
UNION ALL
-- A turbine casts wakes in the months on whose first day it runs.
SELECT
    last_day(valid_from - 1) + 1,
    last_day(valid_until - 1) + 1,
    hash(latitude, longitude, hub_height_m, rotor_diameter_m, offshore IS true)
FROM running
