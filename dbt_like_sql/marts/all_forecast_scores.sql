/*
description = "Past station forecasts against what was then measured, by model and lead, with live and replayed ones apart."
materialized = "view"

[columns]
model = "The forecast's model."
lead_hours = "1 for the hour that starts at the issue time, up to 50."
cases = "Forecasts with a measurement."
mae_ms = "Mean absolute error of the speed, m/s."
rmse_ms = "Root mean square error of the speed, m/s."
direction_error_deg = "Mean angle between forecast and measured direction, degrees."
persistence_mae_ms = "Mean absolute error of persistence in the same cases, m/s."
skill = "1 - mae_ms / persistence_mae_ms; above 0 beats persistence."
coverage = "Share of measurements between P10 and P90; 0.8 is right."
in_training = "True for hours that the model was trained on, which flatter it."
replayed = "False for forecasts that were issued on time; null where that is not known."
*/
SELECT
    model,
    lead_hours,
    sum(cases)::BIGINT AS cases,
    round(sum(absolute_ms) / sum(cases), 4) AS mae_ms,
    round(sqrt(sum(squared_m2_s2) / sum(cases)), 4) AS rmse_ms,
    round(sum(direction_deg) / nullif(sum(direction_cases), 0), 2) AS direction_error_deg,
    round(sum(persistence_ms) / sum(cases), 4) AS persistence_mae_ms,
    round(1 - sum(absolute_ms) / nullif(sum(persistence_ms), 0), 4) AS skill,
    round(sum(covered) / sum(cases), 4) AS coverage,
    in_training,
    replayed
FROM {{ ref('stg_forecast_errors') }}
GROUP BY model, lead_hours, in_training, replayed
ORDER BY model, lead_hours, in_training, replayed
