/*
model = "region_power"
description = "Power lies between zero and capacity. If ratings were lowered, backfill those hours again."
blocking = false
*/
SELECT hour, power_mw, capacity_mw
FROM {{ ref('region_power') }}
WHERE power_mw NOT BETWEEN 0 AND capacity_mw * 1.0001
