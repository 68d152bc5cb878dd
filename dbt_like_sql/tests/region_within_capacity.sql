/*
model = "region_power"
description = "Power lies between zero and capacity."
problem = "Power lies outside zero and capacity. After a rating is lowered, the next catch-up mends this."
blocking = false
*/
SELECT hour, power_mw, capacity_mw
FROM {{ ref('region_power') }}
WHERE power_mw NOT BETWEEN 0 AND capacity_mw * 1.0001
