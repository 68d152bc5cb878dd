"""Wind power per turbine from public data."""
