"""Run a fleet on weather without storing the result. Studies, fits and scores all use this one engine."""
