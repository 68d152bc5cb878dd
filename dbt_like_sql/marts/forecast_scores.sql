/*
description = "The fairest row of all_forecast_scores for each model and lead: live forecasts where there are any."
materialized = "view"

[columns]
model = "The forecast's model."
lead_hours = "1 for the hour that starts at the issue time, up to 12."
cases = "Forecasts with a measurement."
mae_ms = "Mean absolute error of the speed, m/s."
rmse_ms = "Root mean square error of the speed, m/s."
direction_error_deg = "Mean angle between forecast and measured direction, degrees."
persistence_mae_ms = "Mean absolute error of persistence in the same cases, m/s."
skill = "1 - mae_ms / persistence_mae_ms; above 0 beats persistence."
coverage = "Share of measurements between P10 and P90; 0.8 is right."
in_training = "True while the only cases are hours that the model was trained on, which flatter it."
replayed = "True while the only cases are replays, which may have seen late data; null where that is not known."
*/
SELECT *
FROM {{ ref('all_forecast_scores') }}
WHERE lead_hours <= 12
QUALIFY row_number() OVER (
    PARTITION BY model, lead_hours ORDER BY in_training, coalesce(replayed::INTEGER, 0.5)
) = 1
ORDER BY model, lead_hours
