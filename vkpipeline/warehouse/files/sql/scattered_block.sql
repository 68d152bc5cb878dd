-- The number of the newest block of hours in which one turbine's consecutive rows often lie far apart.
WITH steps AS (
    SELECT
        date_diff('hour', $epoch, hour) // $hours AS block,
        rowid - lag(rowid) OVER (PARTITION BY block ORDER BY hour) AS rows_apart
    FROM {table}
    WHERE turbine_id = $id
)

-- A backfill leaves a few jumps, where its chunks meet.
SELECT max(block) FROM (
    SELECT block FROM steps
    WHERE block < date_diff('hour', $epoch, $until) // $hours AND rows_apart NOT BETWEEN 1 AND $band
    GROUP BY block HAVING count(*) > $hours // 8
)
