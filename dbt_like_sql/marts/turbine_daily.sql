/*
description = "Estimated energy and capacity factor of each turbine by day."
materialized = "incremental"
time_column = "day"

[columns]
day = "The UTC day."
turbine_id = "The turbine's id in the registry or your file."
energy_kwh = "Energy in the hours with data, kWh."
capacity_factor = "Mean power in those hours as a share of the rating, 0 to 1."
hours = "Hours with data, 1 to 24."
*/
SELECT
    hour::DATE AS day,
    turbine_id,
    round(sum(power_kw), 2) AS energy_kwh,
    round(sum(power_kw) / (count(*) * any_value(rated_kw)), 4) AS capacity_factor,
    count(*)::TINYINT AS hours
FROM {{ ref('stg_turbine_hours') }}
WHERE {{ in_window('hour') }}
GROUP BY day, turbine_id
-- In bands of 256 turbines, as the hourly tables are: that compresses the ids, and a query can skip to one.
ORDER BY (dense_rank() OVER (ORDER BY turbine_id) - 1) // 256, day, turbine_id
