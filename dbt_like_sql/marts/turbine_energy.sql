/*
description = "Estimated energy and market value of each turbine by local day."
materialized = "incremental"
time_column = "day"
# The most that a zone's date lies ahead of UTC's, and behind it.
reach_hours = 14
reach_back_hours = 12

[columns]
day = "The day in the home's time zone."
turbine_id = "The turbine's id in the registry or your file."
energy_mwh = "Energy in the hours with data, MWh."
hours = "Hours with data, 1 to 25."
priced_mwh = "The part of the energy whose hour has a price, MWh; null if none has."
value_eur = "That part at the day-ahead price, EUR."
negative_price_mwh = "The part made at a price below zero, MWh."
*/
WITH near AS (
    SELECT hour, hour - INTERVAL 1 DAY AS earlier, hour + INTERVAL 1 DAY AS later
    FROM {{ ref('stg_region_hours') }}
    WHERE {{ in_window('hour') }} OR {{ in_window('earlier') }} OR {{ in_window('later') }}
),

calendar AS MATERIALIZED (
    SELECT
        hour,
        timezone((SELECT timezone FROM {{ ref('warehouse_info') }}), timezone('UTC', hour))::DATE AS day,
        price_eur_mwh
    FROM near
    LEFT JOIN {{ ref('prices') }} USING (hour)
    WHERE {{ in_window('day') }}
)

SELECT
    day,
    turbine_id,
    round(sum(power_kw) / 1000, 4) AS energy_mwh,
    count(*)::TINYINT AS hours,
    round(sum(if(price_eur_mwh IS NULL, NULL, power_kw)) / 1000, 4) AS priced_mwh,
    round(sum(power_kw * price_eur_mwh) / 1000, 2) AS value_eur,
    round(sum(power_kw * (price_eur_mwh < 0)::INTEGER) / 1000, 4) AS negative_price_mwh
FROM {{ ref('turbine_power') }}
JOIN calendar USING (hour)
GROUP BY day, turbine_id
-- In bands of 256 turbines, as the hourly tables are: that compresses the ids, and a query can skip to one.
ORDER BY (dense_rank() OVER (ORDER BY turbine_id) - 1) // 256, day, turbine_id
