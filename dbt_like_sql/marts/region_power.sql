/*
description = "Estimated power of the whole area. An hour with no data has no row."

[columns]
hour = "Start of the hour that the row averages, UTC."
power_mw = "Estimated mean power, MW."
capacity_mw = "Rated power of the turbines operating in that hour, MW."
capacity_factor = "Power as a share of capacity, 0 to 1."
turbines = "Number of operating turbines."
potential_mw = "What the turbines would have made with no curtailment, MW."
curtailed_mw = "The part of that which negative prices and a full grid took, MW; see `curtailment_basis`."
p10_mw = "Measured power stays below this in 10 % of hours, MW."
p90_mw = "Measured power stays below this in 90 % of hours, MW."
weather_mw = "The power from the weather alone, before any correction with measured generation, MW."
reconciled = "True if the hour was corrected with its own measured generation."
band_basis = "Where P10 and P90 come from: measured, unverified, calibration, validation or published."
curtailment_basis = "What `curtailed_mw` covers: prices, grid, or both. Null if it is unknown, and not zero."
*/
WITH area AS (
    SELECT chain_id, spread, basis FROM {{ ref('stg_method_errors') }} WHERE spread IS NOT NULL
),

banded AS (
    SELECT
        *,
        -- A measured area's band closes. That of the 50Hertz states within Germany falls to 0.55 of its width.
        coalesce(spread, {{ default_spread('turbines') }}) * {{ error_shape('capacity_factor') }} * capacity_mw
            * sqrt(1 - coalesce(weight ** 2 * if(of_zone, 1 - 0.55 ** 2, 1), 0)) AS half_mw
    FROM {{ ref('stg_region_hours') }}
    LEFT JOIN {{ ref('stg_hour_methods') }} USING (hour)
    LEFT JOIN {{ ref('region_reconciliation') }} USING (hour)
    LEFT JOIN area USING (chain_id)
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
    round(least(power_mw + half_mw, greatest(capacity_mw, power_mw)), 6) AS p90_mw,
    coalesce(weather_mw, power_mw) AS weather_mw,
    coalesce(weight = 1, false) AS reconciled,
    CASE WHEN of_zone THEN 'unverified' WHEN weight = 1 THEN 'measured' ELSE coalesce(basis, 'published') END AS band_basis,
    nullif(concat_ws(
        ', ', if(curtails_for_prices AND price_eur_mwh IS NOT NULL, 'prices', NULL), if(curtails_for_grid, 'grid', NULL)
    ), '') AS curtailment_basis
FROM banded
LEFT JOIN {{ ref('region_curtailment') }} USING (hour)
LEFT JOIN {{ ref('prices') }} USING (hour)
ORDER BY hour
