"""Load the turbines' metered energy, fit each turbine's level to it, and score the estimates on it."""
