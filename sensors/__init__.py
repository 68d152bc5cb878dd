"""The Dagster schedules and sensors that start a home's runs."""
