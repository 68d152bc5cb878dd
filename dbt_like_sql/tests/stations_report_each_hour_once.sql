/*
model = "station_completeness"
description = "No station has more hours than the day."
problem = "A station has more hours than the day."
*/
SELECT day, station_id, hours FROM {{ ref('station_completeness') }} WHERE hours > expected_hours
