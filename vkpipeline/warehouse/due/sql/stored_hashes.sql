-- The logged hashes of some tables and periods. Hours are counted from 1970.
SELECT name, is_period, date_diff('hour', TIMESTAMP '1970-01-01', time) AS hour, content_hash
FROM (
    SELECT table_name AS name, false AS is_period, hour AS time, content_hash
    FROM hour_log WHERE row_count > 0 AND (hour IS NULL OR hour >= $first AND hour < $until)
    UNION ALL
    SELECT name, true, valid_from, content_hash FROM period_log
)
WHERE name IN $names AND content_hash IS NOT NULL
ORDER BY hour
