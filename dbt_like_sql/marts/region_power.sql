/*
description = "Estimated power of the whole area. An hour with no data has no row."

[columns]
hour = "Start of the hour that the row averages, UTC."
power_mw = "Estimated mean power, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
capacity_factor = "Power as a share of capacity, 0 to 1."
turbines = "Number of operating turbines."
potential_mw = "What the turbines would have made with no curtailment, MW."
curtailed_mw = "The part of that which negative prices and a full grid took, MW."
p10_mw = "Measured power stays below this in 10 % of hours, MW."
p90_mw = "Measured power stays below this in 90 % of hours, MW."
*/
WITH banded AS (
    SELECT
        *,
        coalesce((SELECT area_spread FROM {{ ref('estimate_error') }}), {{ default_spread('turbines') }})
            * {{ error_shape('capacity_factor') }} * capacity_mw AS half_mw
    FROM {{ ref('stg_region_hours') }}
)
SELECT
    hour,
    power_mw,
    capacity_mw,
    capacity_factor,
    turbines,
    round(power_mw + coalesce(curtailed_mw, 0), 6) AS potential_mw,
    coalesce(curtailed_mw, 0) AS curtailed_mw,
    round(greatest(power_mw - half_mw, 0), 6) AS p10_mw,
    round(least(power_mw + half_mw, greatest(capacity_mw, power_mw)), 6) AS p90_mw
FROM banded
LEFT JOIN {{ ref('region_curtailment') }} USING (hour)
ORDER BY hour
