/*
description = "Each turbine's last 12 and next 12 hours: the estimate where there is one, else the newest forecast."
materialized = "view"
columns_of = "turbine_outlook_48"
*/
SELECT turbines.*
FROM {{ ref('turbine_outlook_48') }} AS turbines
SEMI JOIN {{ ref('region_outlook') }} AS region
    ON turbines.hour = region.hour AND turbines.issued_at IS NOT DISTINCT FROM region.issued_at
