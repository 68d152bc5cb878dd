/*
description = "The area's last 12 and next 12 hours: the estimate where there is one, else the newest forecast."
materialized = "view"

[columns]
hour = "Start of the hour that the row averages, UTC."
kind = "'estimate' or 'forecast'."
power_mw = "Mean power, MW."
p10_mw = "Lower edge of the forecast's 80 % band, MW; null for an estimate."
p90_mw = "Upper edge of the forecast's 80 % band, MW; null for an estimate."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
issued_at = "When the forecast was issued, UTC; null for an estimate."
model = "The forecast's model; null for an estimate."
*/
SELECT *
FROM {{ ref('region_outlook_48') }}
WHERE hour < greatest(
    (SELECT max(hour) + INTERVAL 1 HOUR FROM {{ ref('region_power') }}),
    (SELECT max(issued_at) FROM {{ ref('stg_region_issues') }})
) + INTERVAL 12 HOUR
ORDER BY hour
