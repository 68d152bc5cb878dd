/*
description = "The hours that were computed with an older method. `vkpipeline backfill --outdated` redoes them."
materialized = "view"

[columns]
hour = "Start of the hour, UTC."
tables = "The tables in which it is on an older method."
*/
SELECT hour, list(table_name ORDER BY table_name) AS tables
FROM {{ ref('hour_log') }} AS stored
JOIN {{ ref('current_methods') }} AS present USING (table_name)
WHERE row_count > 0 AND stored.method_id <> present.method_id
GROUP BY hour
ORDER BY hour
