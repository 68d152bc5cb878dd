/*
description = "Each turbine's last 12 and next 12 hours: the estimate where there is one, else the newest forecast."
materialized = "view"

[columns]
hour = "Start of the hour that the row averages, UTC."
turbine_id = "The turbine's id in the registry or your file."
kind = "'estimate' or 'forecast'."
power_kw = "Mean power, kW."
p10_kw = "Lower edge of the forecast's 80 % band, kW; null for an estimate."
p90_kw = "Upper edge of the forecast's 80 % band, kW; null for an estimate."
issued_at = "When the forecast was issued, UTC; null for an estimate."
*/
WITH chosen AS MATERIALIZED (
    SELECT hour, kind, issued_at FROM {{ ref('region_outlook') }}
)

SELECT
    hour,
    turbine_id,
    'estimate' AS kind,
    power_kw,
    NULL::FLOAT AS p10_kw,
    NULL::FLOAT AS p90_kw,
    NULL::TIMESTAMP AS issued_at
FROM {{ ref('turbine_power') }}
SEMI JOIN (FROM chosen WHERE kind = 'estimate') USING (hour)
UNION ALL
SELECT hour, turbine_id, 'forecast' AS kind, power_kw, p10_kw, p90_kw, issued_at
FROM {{ ref('stg_turbine_issues') }}
SEMI JOIN chosen USING (issued_at, hour)
