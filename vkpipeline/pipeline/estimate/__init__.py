"""From loaded weather to each turbine's power, by the hour and by the minute."""
