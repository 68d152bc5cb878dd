/*
description = "The area's last 12 and next 48 hours: the estimate where there is one, else the newest forecast."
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
WITH present AS (
    SELECT greatest(
        (SELECT max(hour) + INTERVAL 1 HOUR FROM {{ ref('region_power') }}),
        (SELECT max(issued_at) FROM {{ ref('stg_region_issues') }})
    ) - INTERVAL 12 HOUR AS first_hour
),

offers AS (
    SELECT hour, 'estimate' AS kind, power_mw, capacity_mw
    FROM {{ ref('region_power') }}
    WHERE hour >= (SELECT first_hour FROM present)
    UNION ALL BY NAME
    SELECT hour, 'forecast' AS kind, power_mw, p10_mw, p90_mw, capacity_mw, issued_at, model
    FROM {{ ref('stg_region_issues') }}
    WHERE hour >= (SELECT first_hour FROM present) AND hour < (SELECT first_hour + INTERVAL 60 HOUR FROM present)
)

SELECT hour, kind, power_mw, p10_mw, p90_mw, capacity_mw, issued_at, model
FROM offers
QUALIFY row_number() OVER (PARTITION BY hour ORDER BY issued_at DESC NULLS FIRST) = 1
ORDER BY hour
