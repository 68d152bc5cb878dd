"""Readers for weather forecasts. `runs.model_runs` turns any reader's rows into the same two tables."""
