-- The given rows, sorted by band of turbines, then by hour. The parameter is the number of turbines in a band.
WITH own AS NOT MATERIALIZED ({own}),

bands AS (
    SELECT turbine_id, (row_number() OVER (ORDER BY turbine_id) - 1) // ? AS band
    FROM (SELECT DISTINCT turbine_id FROM own)
)

SELECT own.* FROM own JOIN bands USING (turbine_id) ORDER BY band, hour, turbine_id
