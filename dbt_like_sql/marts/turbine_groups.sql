/*
description = "Each turbine once on each level: in the region, its district, municipality and farm, and by itself."
materialized = "view"

[columns]
level = "region, district, municipality, farm or turbine."
key = "What tells the level's groups apart: a municipality's AGS, else a name or id; 'unknown' for none."
name = "The group's name."
turbine_id = "The turbine's id in the registry or your file."
rated_kw = "Its rated power, kW."
runs_from = "When the group's first turbine started, UTC."
runs_until = "When its last one was shut down, UTC; far ahead if it runs."
paused_from = "Start of a pause that all its turbines share, UTC."
paused_until = "End of that pause, UTC; not after paused_from if there is none."
*/
WITH labelled AS (
    SELECT
        *,
        coalesce(district, state, 'unknown') AS district_key,
        coalesce(municipality_key, place, 'unknown') AS place_key,
        count(place) OVER (PARTITION BY municipality_key, place) AS spelt_alike
    FROM {{ ref('turbines') }}
),

members AS (
    SELECT 'region' AS level, 'region' AS key, 'region' AS name, * FROM labelled
    UNION ALL
    SELECT 'district', district_key, district_key, * FROM labelled
    UNION ALL
    SELECT
        'municipality',
        place_key,
        coalesce(first_value(place) OVER (PARTITION BY place_key ORDER BY spelt_alike DESC, place), place_key),
        *
    FROM labelled
    UNION ALL
    SELECT 'farm', coalesce(farm, 'unknown'), coalesce(farm, 'unknown'), * FROM labelled
    UNION ALL
    SELECT 'turbine', turbine_id, turbine_id, * FROM labelled
)

SELECT
    level,
    key,
    name,
    turbine_id,
    rated_kw,
    min(coalesce(commissioned, DATE '1800-01-01')::TIMESTAMP) OVER own AS runs_from,
    max(coalesce(decommissioned, DATE '9000-01-01')::TIMESTAMP) OVER own AS runs_until,
    max(coalesce(paused_from, DATE '9000-01-01')::TIMESTAMP) OVER own AS paused_from,
    min(coalesce(paused_until, DATE '9000-01-01')::TIMESTAMP) OVER own AS paused_until
FROM members
WINDOW own AS (PARTITION BY level, key)
