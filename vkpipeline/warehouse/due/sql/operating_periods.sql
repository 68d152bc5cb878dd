-- Each turbine up to its pause, if it has one, and again after it.
SELECT
    *,
    coalesce(commissioned, DATE '1800-01-01') AS valid_from,
    least(decommissioned, paused_from, DATE '9000-01-01') AS valid_until
FROM turbines
UNION ALL
SELECT *, greatest(commissioned, paused_from, paused_until), least(decommissioned, DATE '9000-01-01')
FROM turbines
WHERE paused_from IS NOT NULL AND paused_until IS NOT NULL
