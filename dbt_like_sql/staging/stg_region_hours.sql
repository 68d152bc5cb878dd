/*
description = "The sum of the turbines in each hour."
materialized = "incremental"
time_column = "hour"

[columns]
hour = "Start of the hour that the row averages, UTC."
power_mw = "Estimated mean power, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
capacity_factor = "Power as a share of capacity, 0 to 1."
turbines = "Number of operating turbines."
*/
SELECT
    hour,
    round(sum(power_kw) / 1000, 6) AS power_mw,
    round(sum(rated_kw) / 1000, 6) AS capacity_mw,
    round(power_mw / capacity_mw, 5) AS capacity_factor,
    count(*)::INTEGER AS turbines
FROM {{ ref('stg_turbine_hours') }}
WHERE {{ in_window('hour') }}
GROUP BY hour
ORDER BY hour
