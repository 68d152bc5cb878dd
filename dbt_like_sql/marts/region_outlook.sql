/*
description = "The area's last 12 and next 12 hours: the estimate where there is one, else the newest forecast."
materialized = "view"
columns_of = "region_outlook_48"
*/
SELECT *
FROM {{ ref('region_outlook_48') }}
WHERE hour < greatest(
    (SELECT max(hour) + INTERVAL 1 HOUR FROM {{ ref('region_power') }}),
    (SELECT max(issued_at) FROM {{ ref('stg_region_issues') }})
) + INTERVAL 12 HOUR
ORDER BY hour
