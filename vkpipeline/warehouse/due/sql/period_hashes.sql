-- Turns overlapping spans into one fingerprint from each day on: the sum over the spans that hold then.
WITH spans AS (
    SELECT valid_from, valid_until, hash(content)::HUGEINT AS content
    FROM ({spans}) WHERE valid_from < valid_until
),

changes AS (
    SELECT valid_from, content FROM spans
    UNION ALL
    SELECT valid_until, -content FROM spans
)

SELECT valid_from, sum(sum(content)) OVER (ORDER BY valid_from) % 18446744073709551616 AS content_hash
FROM changes GROUP BY valid_from ORDER BY valid_from
