-- One level's groups in each of the registered `periods`. `slices` are the turbines' days or hours in them.
WITH members AS (FROM turbine_groups WHERE level = $level AND ($key IS NULL OR key = $key)),

slices AS ({slices}),

curtailed AS (
    SELECT period, round(sum(curtailed_mw), 4) AS curtailed_mwh
    FROM region_curtailment JOIN calendar USING (hour)
    GROUP BY period
)

SELECT
    period,
    sums.* EXCLUDE (level, period, start_utc, end_utc),
    if($level = 'region', coalesce(curtailed_mwh, 0), NULL) AS curtailed_mwh,
    start_utc, end_utc
FROM ({sums}) AS sums
LEFT JOIN curtailed USING (period)
ORDER BY start_utc, key
