/*
description = "Each method's error by subject: the best that was measured, else that of tests elsewhere."
materialized = "view"

[columns]
chain_id = "The method from weather to power; empty for the figures of a method that was never measured."
subject = "area, district or turbine; metered_turbine or unmetered_turbine where they were measured apart."
month_error_pct = "Mean absolute error of a month's energy, %."
basis = "calibration, validation or meters, if it was measured in this home; else published."
year_error_pct = "Mean absolute error of a year's energy, %; null if it was not measured."
turbines = "How many turbines it was measured on, if they were measured singly."
spread = "For the area: scales the band of its hour; null if it was not measured."
*/
WITH best AS (
    SELECT
        method_id AS chain_id,
        * EXCLUDE (method_id, spread),
        first_value(spread IGNORE NULLS) OVER (ranked ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING) AS spread
    FROM {{ ref('measured_errors') }}
    WINDOW ranked AS (PARTITION BY method_id, subject ORDER BY month_error_pct IS NULL, basis DESC)
    QUALIFY row_number() OVER ranked = 1
),

-- Where nothing was measured, the area's error adds to that between municipalities and turbines of one state.
published AS (
    SELECT
        chain_id,
        unnest(['area', 'district', 'turbine']) AS subject,
        round(sqrt(coalesce(area.month_error_pct, 15) ** 2 + unnest([0, 14, 20]) ** 2), 1) AS usual_pct
    FROM (SELECT chain_id FROM best UNION SELECT '')
    LEFT JOIN (FROM best WHERE subject = 'area') AS area USING (chain_id)
)

SELECT
    chain_id,
    subject,
    coalesce(month_error_pct, usual_pct) AS month_error_pct,
    CASE WHEN best.month_error_pct IS NULL THEN 'published' ELSE basis END AS basis,
    year_error_pct,
    turbines,
    spread
FROM published
FULL JOIN best USING (chain_id, subject)
WHERE coalesce(best.month_error_pct, usual_pct) IS NOT NULL
