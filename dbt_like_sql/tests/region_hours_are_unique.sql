/*
model = "region_power"
description = "No hour stands twice."
problem = "An hour stands twice."
*/
SELECT hour FROM {{ ref('region_power') }} GROUP BY hour HAVING count(*) > 1
