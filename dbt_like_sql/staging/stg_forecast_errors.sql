/*
description = "Errors of the station forecasts for each measured hour, summed over the stations."
materialized = "incremental"
time_column = "hour"
reach_hours = 50

[columns]
hour = "Start of the hour that was forecast, UTC."
model = "The forecast's model."
lead_hours = "1 for the hour that starts at the issue time, up to 50."
in_training = "True if the model was trained on hours after the issue time."
replayed = "False for forecasts that were issued on time; null where that is not known."
cases = "Forecasts with a measurement."
absolute_ms = "Sum of the absolute errors, m/s."
squared_m2_s2 = "Sum of the squared errors, m²/s²."
persistence_ms = "Sum of persistence's absolute errors, m/s."
direction_cases = "Cases with both a forecast and a measured direction."
direction_deg = "Sum of the angles between the two, degrees."
covered = "Measurements between P10 and P90."
*/
SELECT
    hour,
    model,
    (date_diff('hour', issued_at, hour) + 1)::INTEGER AS lead_hours,
    in_training,
    count(*)::INTEGER AS cases,
    round(sum(abs(forecast.speed_ms - measured.speed_ms)), 4) AS absolute_ms,
    round(sum((forecast.speed_ms - measured.speed_ms) ** 2), 4) AS squared_m2_s2,
    round(sum(abs(coalesce(forecast.persistence_ms, forecast.speed_ms) - measured.speed_ms)), 4) AS persistence_ms,
    count(forecast.direction_deg - measured.direction_deg)::INTEGER AS direction_cases,
    round(sum(180 - abs(180 - abs(forecast.direction_deg - measured.direction_deg))), 2) AS direction_deg,
    count_if(measured.speed_ms BETWEEN p10_ms AND p90_ms)::INTEGER AS covered,
    replayed
FROM {{ ref('station_forecast') }} AS forecast
JOIN {{ ref('station_wind') }} AS measured USING (hour, station_id)
WHERE {{ in_window('forecast.hour') }} AND {{ in_window('measured.hour') }} AND measured.spike IS NOT true
GROUP BY hour, model, lead_hours, in_training, replayed
ORDER BY hour, model, lead_hours, in_training, replayed
