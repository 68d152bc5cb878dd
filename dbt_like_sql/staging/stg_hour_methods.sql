/*
description = "What the method of each hour of `turbine_power` was."
materialized = "view"
# It changes only with these hours, so a model that reads it can still be built hour by hour.
sources = ["turbine_power"]

[columns]
hour = "Start of the hour, UTC."
chain_id = "The method from weather to power, as in `measured_errors`."
calibrated_on = "The period of its calibration; null if it had none."
levelled_on = "The period of the meters that gave its levels; null if it had none."
curtails_for_prices = "True if it switches turbines off at negative prices."
curtails_for_grid = "True if it has a loss to a full grid."
*/
WITH described AS (
    SELECT
        method_id,
        coalesce(json_extract_string(parameters, '$.chain_id'), method_id) AS chain_id,
        json_extract_string(parameters, '$.calibrated_on') AS calibrated_on,
        json_extract_string(parameters, '$.levelled_on') AS levelled_on,
        json_extract_string(parameters, '$.method.price_curtailment')::DOUBLE > 0 AS curtails_for_prices,
        json_extract_string(parameters, '$.method.congestion')::DOUBLE > 0 AS curtails_for_grid
    FROM {{ ref('methods') }}
)
SELECT hour, described.* EXCLUDE (method_id)
FROM {{ ref('hour_log') }}
JOIN described USING (method_id)
WHERE table_name = 'turbine_power' AND row_count > 0
