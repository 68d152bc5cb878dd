/*
description = "The area's issued forecasts, as the outlooks read them."
materialized = "view"

# Forecasts exist for few of the past hours. If the outlooks read their partitions directly, Dagster would warn
# of missing upstream data in every backfill of the estimates.
[columns]
issued_at = "When the forecast was issued, UTC."
hour = "Start of the hour that the row averages, UTC."
power_mw = "Mean power, MW."
p10_mw = "Lower edge of the 80 % band, MW."
p90_mw = "Upper edge of the 80 % band, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
model = "The forecast's model."
*/
SELECT issued_at, hour, power_mw, p10_mw, p90_mw, capacity_mw, model
FROM {{ ref('region_forecast') }}
