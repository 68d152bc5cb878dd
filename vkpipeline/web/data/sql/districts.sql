SELECT
    district,
    round(avg(power_mw), 3) AS power_mw,
    round(sum(power_mw), 3) AS energy_mwh,
    round(avg(capacity_mw), 3) AS capacity_mw,
    round(sum(power_mw) / nullif(sum(capacity_mw), 0), 4) AS capacity_factor,
    max(turbines) AS turbines,
    count(*) AS hours
FROM district_power WHERE hour >= ? AND hour < ?
GROUP BY district ORDER BY energy_mwh DESC, district
