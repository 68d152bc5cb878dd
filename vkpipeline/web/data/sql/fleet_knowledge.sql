SELECT
    avg((curve_source <> 'parametric')::INTEGER) AS type_curve,
    avg((hub_height_imputed IS NOT true)::INTEGER) AS known_hub,
    avg((rotor_imputed IS NOT true)::INTEGER) AS known_rotor,
    (SELECT count(*) FROM rejected_turbines) AS rejected
FROM turbines
