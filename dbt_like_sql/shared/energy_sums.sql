-- Energy and market value by group and period. The including query defines three tables:
--   members: rows of turbine_groups.
--   slices: each turbine's energy by `slice`, a day or an hour, and the `period` that the slice lies in.
--   periods: period, start_utc, end_utc.
WITH sliced AS (
    SELECT
        level, key, period,
        sum(energy_mwh) AS energy,
        sum(rated_kw * hours) / 1000 AS most_mwh,
        max(hours) AS counted,
        sum(priced_mwh) AS priced,
        sum(value_eur) AS worth,
        sum(negative_price_mwh) AS negative
    FROM slices
    JOIN members USING (turbine_id)
    GROUP BY level, key, period, slice
),

summed AS (
    SELECT
        level, key, period,
        round(sum(energy), 4) AS energy_mwh,
        round(sum(most_mwh), 6) AS possible_mwh,
        sum(counted)::INTEGER AS hours,
        round(sum(priced), 4) AS priced_mwh,
        round(sum(worth), 2) AS value_eur,
        round(sum(negative), 4) AS negative_price_mwh
    FROM sliced
    GROUP BY level, key, period
)

SELECT
    level, key, name, period, energy_mwh,
    round(possible_mwh / hours, 4) AS capacity_mw,
    round(energy_mwh / nullif(possible_mwh, 0), 5) AS capacity_factor,
    round(energy_mwh / nullif(possible_mwh, 0) * hours, 2) AS full_load_hours,
    hours,
    greatest(
        date_diff('hour', greatest(start_utc, runs_from), least(end_utc, runs_until)) - hours - greatest(
            date_diff('hour', greatest(start_utc, runs_from, paused_from), least(end_utc, runs_until, paused_until)),
            0
        ),
        0
    )::INTEGER AS hours_missing,
    value_eur,
    round(value_eur / nullif(priced_mwh, 0), 2) AS capture_price_eur_mwh,
    negative_price_mwh,
    round(energy_mwh - coalesce(priced_mwh, 0), 4) AS unpriced_mwh,
    start_utc, end_utc
FROM summed
JOIN (SELECT DISTINCT * EXCLUDE (turbine_id, rated_kw) FROM members) USING (level, key)
JOIN periods USING (period)
