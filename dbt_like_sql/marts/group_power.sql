/*
description = "Estimated hourly power of every group. It is summed when asked, so choose a `level`, and a `key` or hours."
materialized = "view"

[columns]
hour = "Start of the hour that the row averages, UTC."
level = "A level of `turbine_groups`. Each adds up to the whole, except group, which holds your own."
key = "A municipality's AGS, else a name or id; 'unknown' for the turbines that have none."
name = "The group's name."
power_mw = "Estimated mean power, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
turbines = "Number of operating turbines."
*/
SELECT
    hour,
    level,
    key,
    name,
    round(sum(power_kw) / 1000, 6) AS power_mw,
    round(sum(rated_kw) / 1000, 6) AS capacity_mw,
    count(*)::INTEGER AS turbines
FROM {{ ref('turbine_power') }}
JOIN {{ ref('turbine_groups') }} USING (turbine_id)
GROUP BY hour, level, key, name
