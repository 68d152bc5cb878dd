/*
model = "region_outlook"
description = "The outlook holds each hour once, and spans 24 hours at most."
problem = "The outlook holds an hour twice, or spans more than 24 hours."
*/
SELECT min(hour) AS first_hour, max(hour) AS last_hour, count(*) AS hours
FROM {{ ref('region_outlook') }}
HAVING hours > count(DISTINCT hour) OR date_diff('hour', first_hour, last_hour) >= 24
