"""Run Dagster for a home."""
