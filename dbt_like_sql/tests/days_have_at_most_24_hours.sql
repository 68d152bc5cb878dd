/*
model = "turbine_daily"
description = "No turbine has more than 24 hours in a day."
problem = "A turbine has more than 24 hours in a day."
*/
SELECT day, turbine_id, hours FROM {{ ref('turbine_daily') }} WHERE hours > 24
