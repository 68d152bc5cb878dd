-- The written hours that have fewer rows than there were turbines in operation on that day.
WITH operating AS (
    SELECT day, count(*) AS expected
    FROM (SELECT DISTINCT hour::DATE AS day FROM hours), turbines
    WHERE (day < commissioned OR day >= decommissioned) IS NOT true
        AND (day >= paused_from AND (day >= paused_until) IS NOT true) IS NOT true
    GROUP BY day
)

SELECT hour, expected, found
FROM (SELECT hour, count(*) AS found FROM written GROUP BY hour)
JOIN operating ON hour::DATE = day
WHERE found < expected
