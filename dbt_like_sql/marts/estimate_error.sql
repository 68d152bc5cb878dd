/*
description = "How far the present method's estimates lay from measured generation. Empty if that is unknown."
materialized = "view"

[columns]
basis = "calibration or validation."
area_spread = "Scales the band of the area's hour; see `region_power`."
area_month_pct = "Mean error of the area's monthly energy, %."
turbine_month_pct = "The same for single turbines, if they were measured."
*/
WITH present AS (
    FROM {{ ref('measured_errors') }}
    SEMI JOIN (FROM {{ ref('current_methods') }} WHERE table_name = 'hub_wind') USING (method_id)
)
SELECT
    basis,
    spread AS area_spread,
    month_error_pct AS area_month_pct,
    (SELECT arg_max(month_error_pct, basis) FROM present WHERE subject = 'turbine') AS turbine_month_pct
FROM present
WHERE spread IS NOT NULL
ORDER BY basis DESC
LIMIT 1
