-- The area's measured power in MW for each hour from $1 up to $2. No rows if $3 is false.
-- Where single turbines are measured, their sum is scaled up to the capacity of the operating fleet.
-- An hour is left out if the measured turbines make up less than the share $4 of that capacity.
WITH hours AS (
    SELECT hour, sum(power_mw) AS power_mw, sum(rated_kw) AS measured_kw, count(turbine_id) AS turbines
    FROM measured_generation LEFT JOIN turbines USING (turbine_id)
    WHERE hour >= $1 AND hour < $2 AND $3 AND (turbine_id IS NULL OR rated_kw IS NOT NULL)
    GROUP BY hour
),
fleet AS (
    SELECT hour, sum(rated_kw) AS rated_kw
    FROM (FROM hours WHERE turbines > 0) JOIN turbines
        ON (hour < commissioned OR hour >= decommissioned OR hour >= paused_from AND (hour >= paused_until) IS NOT true)
            IS NOT true
    GROUP BY hour
)
SELECT hour, round(power_mw * coalesce(rated_kw / measured_kw, 1), 6) AS value
FROM hours LEFT JOIN fleet USING (hour)
WHERE turbines = 0 OR measured_kw >= $4 * rated_kw
ORDER BY hour
