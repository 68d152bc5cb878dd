/*
description = "The turbines' issued forecasts, as the outlooks read them."
materialized = "view"

# stg_region_issues.sql says why this view exists.
[columns]
issued_at = "When the forecast was issued, UTC."
hour = "Start of the hour that the row averages, UTC."
turbine_id = "The turbine's id in the registry or your file."
power_kw = "Mean power, kW."
p10_kw = "Lower edge of the 80 % band, kW."
p90_kw = "Upper edge of the 80 % band, kW."
*/
SELECT issued_at, hour, turbine_id, power_kw, p10_kw, p90_kw
FROM {{ ref('power_forecast') }}
