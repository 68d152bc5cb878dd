/*
description = "Each turbine's hourly power beside its rating and district."
materialized = "view"

[columns]
hour = "Start of the hour that the row averages, UTC."
turbine_id = "The turbine's id in the registry or your file."
district = "The district; the state where no district is known, else 'unknown'."
power_kw = "Estimated mean power, kW."
rated_kw = "Rated power, kW."
*/
SELECT
    hour,
    turbine_id,
    coalesce(district, state, 'unknown') AS district,
    power_kw,
    rated_kw
FROM {{ ref('turbine_power') }}
JOIN {{ ref('turbines') }} USING (turbine_id)
