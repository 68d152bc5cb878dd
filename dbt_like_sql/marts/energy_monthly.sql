/*
description = "Estimated energy and market value by local month, on every level. Choose one with `WHERE level = 'farm'`."
materialized = "view"

[columns]
level = "region, district, municipality, farm or turbine. Each level adds up to the whole."
key = "A municipality's AGS, else a name or id; 'unknown' for the turbines that have none."
name = "The group's name."
month = "First day of the month in the home's time zone."
energy_mwh = "Energy in the hours with data, MWh."
capacity_mw = "Mean rated power of the operating turbines in those hours, MW."
capacity_factor = "Mean power as a share of that, 0 to 1."
full_load_hours = "Energy over capacity, h."
hours = "Hours with data."
hours_missing = "The month's other hours in which the group was in operation, those still to come included."
value_eur = "The energy at the day-ahead price, EUR, in the hours that have one."
capture_price_eur_mwh = "That value over the energy of those hours, EUR/MWh."
negative_price_mwh = "Energy made at a price below zero, MWh."
unpriced_mwh = "Energy in hours without a price, MWh."
*/
WITH days AS (
    SELECT
        level, key, name, runs_from, runs_until, paused_from, paused_until, day,
        sum(energy_mwh) AS energy,
        sum(rated_kw * hours) / 1000 AS most_mwh,
        max(hours) AS counted,
        sum(priced_mwh) AS priced,
        sum(value_eur) AS worth,
        sum(negative_price_mwh) AS negative
    FROM {{ ref('turbine_energy') }}
    JOIN {{ ref('turbine_groups') }} USING (turbine_id)
    GROUP BY ALL
),

months AS (
    SELECT
        level, key, name, runs_from, runs_until, paused_from, paused_until,
        date_trunc('month', day)::DATE AS month,
        round(sum(energy), 4) AS energy_mwh,
        round(sum(most_mwh), 6) AS possible_mwh,
        sum(counted)::INTEGER AS hours,
        round(sum(priced), 4) AS priced_mwh,
        round(sum(worth), 2) AS value_eur,
        round(sum(negative), 4) AS negative_price_mwh
    FROM days
    GROUP BY ALL
),

spans AS (
    SELECT
        months.*,
        greatest(runs_from, timezone('UTC', timezone(info.timezone, month::TIMESTAMP))) AS since,
        least(runs_until, timezone('UTC', timezone(info.timezone, month + INTERVAL 1 MONTH))) AS until
    FROM months, {{ ref('warehouse_info') }} AS info
)

SELECT
    level,
    key,
    name,
    month,
    energy_mwh,
    round(possible_mwh / hours, 4) AS capacity_mw,
    round(energy_mwh / nullif(possible_mwh, 0), 5) AS capacity_factor,
    round(energy_mwh / nullif(possible_mwh, 0) * hours, 2) AS full_load_hours,
    hours,
    greatest(
        date_diff('hour', since, until) - hours
        - greatest(date_diff('hour', greatest(since, paused_from), least(until, paused_until)), 0),
        0
    )::INTEGER AS hours_missing,
    value_eur,
    round(value_eur / nullif(priced_mwh, 0), 2) AS capture_price_eur_mwh,
    negative_price_mwh,
    round(energy_mwh - coalesce(priced_mwh, 0), 4) AS unpriced_mwh
FROM spans
