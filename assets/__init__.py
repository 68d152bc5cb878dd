"""The Dagster assets, with one module per stage. `catalog` picks those that a home has."""
