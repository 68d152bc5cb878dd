/*
description = "Estimated energy and market value by local month, on every level. Choose one with `WHERE level = 'farm'`."
materialized = "view"

[columns]
level = "A level of `turbine_groups`. Each adds up to the whole, except group, which holds your own."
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
WITH members AS NOT MATERIALIZED (FROM {{ ref('turbine_groups') }}),

slices AS NOT MATERIALIZED (
    SELECT *, day AS slice, date_trunc('month', day)::DATE AS period FROM {{ ref('turbine_energy') }}
),

periods AS (
    SELECT
        period,
        timezone('UTC', timezone(info.timezone, period::TIMESTAMP)) AS start_utc,
        timezone('UTC', timezone(info.timezone, period + INTERVAL 1 MONTH)) AS end_utc
    FROM (SELECT DISTINCT period FROM slices), {{ ref('warehouse_info') }} AS info
)

SELECT level, key, name, period AS month, * EXCLUDE (level, key, name, period, start_utc, end_utc)
FROM ({{ include('energy_sums') }})
