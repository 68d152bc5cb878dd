"""The work behind the Dagster assets: read from the warehouse, call the models, and store the results."""
