SELECT
    period,
    hour AS slice,
    turbine_id,
    power_kw::DOUBLE / 1000 AS energy_mwh,
    1 AS hours,
    if(price_eur_mwh IS NULL, NULL, energy_mwh) AS priced_mwh,
    energy_mwh * price_eur_mwh AS value_eur,
    energy_mwh * (price_eur_mwh < 0)::INTEGER AS negative_price_mwh
FROM turbine_power
JOIN (FROM calendar LEFT JOIN prices USING (hour)) USING (hour)
WHERE {within}
