"""The Dagster assets, with one module per stage. `catalog` selects those that a home's settings call for."""
