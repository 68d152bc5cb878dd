/*
description = "How far a month's estimated energy is typically off, for the area, a district and a turbine."
materialized = "view"

[columns]
subject = "area, district or turbine."
month_error_pct = "Mean absolute error of a month's energy, %."
basis = "calibration or validation, if it was measured in this home; else published."
*/
WITH own AS (
    SELECT
        any_value(basis) AS basis,
        any_value(area_month_pct) AS area_pct,
        any_value(turbine_month_pct) AS turbine_pct
    FROM {{ ref('estimate_error') }}
)
SELECT
    'area' AS subject,
    coalesce(area_pct, 15) AS month_error_pct,
    CASE WHEN area_pct IS NULL THEN 'published' ELSE basis END AS basis
FROM own
UNION ALL
-- Without measured turbines, the area's error adds to that between municipalities of one state.
SELECT
    unnest(['district', 'turbine']),
    round(coalesce(turbine_pct, sqrt(coalesce(area_pct, 15) ** 2 + unnest([14, 20]) ** 2)), 1),
    CASE WHEN turbine_pct IS NULL THEN 'published' ELSE basis END
FROM own
