"""Estimate each turbine's wind and power from the loaded weather, by the hour and by the minute."""
