"""Studies of a single turbine: its turbulent wind profile, battery storage and hydrogen production."""
