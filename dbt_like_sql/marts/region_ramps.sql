/*
description = "How fast the area's simulated power changes within each hour. Realistic, but not what happened."
materialized = "incremental"
time_column = "hour"

[columns]
hour = "Start of the hour, UTC."
min_mw = "Power in the hour's lowest minute, MW."
max_mw = "Power in the hour's highest minute, MW."
ramp_rms_mw = "Root mean square of the changes from one minute to the next, MW."
ramp_up_mw = "Largest rise from one minute to the next, MW."
ramp_down_mw = "Largest fall from one minute to the next, as a positive number, MW."
ramp_10min_mw = "Largest change over ten minutes, up or down, MW."
*/
WITH changes AS (
    SELECT
        date_trunc('hour', time) AS hour,
        power_mw,
        power_mw - lag(power_mw) OVER within_hour AS ramp_mw,
        power_mw - lag(power_mw, 10) OVER within_hour AS ramp_10_mw
    FROM {{ ref('region_minutes') }}
    WHERE {{ in_window('time') }}
    WINDOW within_hour AS (PARTITION BY date_trunc('hour', time) ORDER BY time)
)
SELECT
    hour,
    min(power_mw) AS min_mw,
    max(power_mw) AS max_mw,
    round(sqrt(avg(ramp_mw * ramp_mw)), 4) AS ramp_rms_mw,
    round(greatest(max(ramp_mw), 0), 4) AS ramp_up_mw,
    round(greatest(max(-ramp_mw), 0), 4) AS ramp_down_mw,
    round(max(abs(ramp_10_mw)), 4) AS ramp_10min_mw
FROM changes
GROUP BY hour
ORDER BY hour
