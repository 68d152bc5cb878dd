"""Time, geography, errors, progress and reports: what every other package may use."""
