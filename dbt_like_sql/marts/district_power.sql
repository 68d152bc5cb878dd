/*
description = "Estimated power by district."
materialized = "incremental"
time_column = "hour"

[columns]
hour = "Start of the hour that the row averages, UTC."
district = "The district; the state where no district is known, else 'unknown'."
power_mw = "Estimated mean power, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
turbines = "Number of operating turbines."
*/
SELECT
    hour,
    district,
    round(sum(power_kw) / 1000, 6) AS power_mw,
    round(sum(rated_kw) / 1000, 6) AS capacity_mw,
    count(*)::INTEGER AS turbines
FROM {{ ref('stg_turbine_hours') }}
WHERE {{ in_window('hour') }}
GROUP BY hour, district
ORDER BY hour, district
