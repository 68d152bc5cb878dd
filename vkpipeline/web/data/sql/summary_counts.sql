SELECT
    revision,
    coalesce(synthetic, false) AS synthetic,
    (SELECT count(*) FROM stations WHERE (closed <= $hour) IS NOT true) AS stations,
    (SELECT count(*) FROM outdated_hours) AS outdated_hours,
    (SELECT count(*) FROM station_wind WHERE hour = $hour) AS stations_reporting
FROM warehouse_info
