-- One level's groups in each of the registered `periods`. `slices` are the turbines' days or hours in them.
WITH members AS (
    -- No hour from $due_until on counts as missing.
    SELECT * REPLACE (least(runs_until, $due_until::TIMESTAMP) AS runs_until)
    FROM {members} WHERE level = $level AND ($key IS NULL OR key = $key)
),

slices AS ({slices}),

curtailed AS (
    SELECT period, round(sum(curtailed_mw) FILTER (curtailment_basis IS NOT NULL OR curtailed_mw > 0), 4) AS curtailed_mwh
    FROM region_power JOIN calendar USING (hour)
    GROUP BY period
),

-- The readings that lie wholly within one period and one group.
readings AS (
    SELECT
        periods.period,
        turbine_ids,
        metered_mwh,
        since,
        until,
        row_number() OVER () AS number
    FROM (
        SELECT
            * EXCLUDE (period),
            strptime(left(period || '-01', 7), '%Y-%m') AS first_day,
            timezone('UTC', timezone($zone, first_day)) AS since,
            timezone('UTC', timezone($zone, first_day + to_months(if(length(period) = 4, 12, 1)))) AS until
        FROM turbine_performance
    )
    JOIN periods ON since >= start_utc AND until <= end_utc
    WHERE problem IS DISTINCT FROM 'counted twice'
),

metered AS (
    SELECT period, key, round(sum(metered_mwh), 4) AS metered_mwh, sum(rated_mwh) AS metered_rated_mwh
    FROM (
        SELECT number, period, key, metered_mwh, sum(rated_kw * date_diff('hour', since, until)) / 1000 AS rated_mwh
        FROM (SELECT *, unnest(turbine_ids) AS turbine_id FROM readings) JOIN members USING (turbine_id)
        GROUP BY ALL
        HAVING count(*) = any_value(len(turbine_ids))
    )
    GROUP BY period, key
)

SELECT
    period,
    sums.* EXCLUDE (level, period, start_utc, end_utc),
    if($level = 'region', curtailed_mwh, NULL) AS curtailed_mwh,
    start_utc, end_utc, metered_mwh,
    if(metered_mwh IS NULL, NULL, round(least(metered_rated_mwh / (capacity_mw * (hours + hours_missing)), 1), 3)) AS metered_share
FROM ({sums}) AS sums
LEFT JOIN metered USING (period, key)
LEFT JOIN curtailed USING (period)
ORDER BY start_utc, key
