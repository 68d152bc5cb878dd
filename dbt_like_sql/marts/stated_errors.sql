/*
description = "How far the estimated energy is typically off, for the method of the newest stored hour."
materialized = "view"

[columns]
subject = "area, district or turbine; metered_turbine or unmetered_turbine where they were measured apart."
month_error_pct = "Mean absolute error of a month's energy, %."
basis = "calibration, validation or meters, if it was measured in this home; else published."
year_error_pct = "Mean absolute error of a year's energy, %; null if it was not measured."
turbines = "How many turbines it was measured on, if they were measured singly."
*/
WITH shown AS (
    SELECT coalesce(
        (SELECT arg_max(chain_id, hour) FROM {{ ref('stg_hour_methods') }}),
        (SELECT method_id FROM {{ ref('current_methods') }} WHERE table_name = 'hub_wind')
    ) AS chain_id
)
SELECT subject, month_error_pct, basis, year_error_pct, turbines
FROM {{ ref('stg_method_errors') }}
WHERE chain_id = (SELECT coalesce(max(chain_id), '') FROM {{ ref('stg_method_errors') }} SEMI JOIN shown USING (chain_id))
ORDER BY subject
