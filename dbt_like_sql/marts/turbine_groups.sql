/*
description = "The groups that each turbine is in: one on each level, and any number of your own."
materialized = "view"

[columns]
level = "region, state, district, municipality, grid_operator, grid_connection, farm, turbine, or group for your own."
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
        coalesce(grid_operator, 'unknown') AS operator_key,
        coalesce(municipality_key, place, 'unknown') AS place_key,
        count(place) OVER (PARTITION BY municipality_key, place) AS spelt_alike
    FROM {{ ref('turbines') }}
),

members AS (
    SELECT 'region' AS level, 'region' AS key, 'region' AS name, * FROM labelled
    UNION ALL
    SELECT 'state', coalesce(state, 'unknown'), coalesce(state, 'unknown'), * FROM labelled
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
    -- The registry's portal writes the operator's number after its name.
    SELECT 'grid_operator', operator_key, regexp_replace(operator_key, ' \(SNB\d+\)', '', 'g'), * FROM labelled
    UNION ALL
    SELECT 'grid_connection', coalesce(grid_connection, 'unknown'), coalesce(grid_connection, 'unknown'), * FROM labelled
    UNION ALL
    SELECT 'farm', coalesce(farm, 'unknown'), coalesce(farm, 'unknown'), * FROM labelled
    UNION ALL
    SELECT 'turbine', turbine_id, turbine_id, * FROM labelled
    UNION ALL
    SELECT 'group', own.name, own.name, labelled.* FROM labelled JOIN {{ ref('own_groups') }} AS own USING (turbine_id)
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
