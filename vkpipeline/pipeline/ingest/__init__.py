"""Load each source into its tables."""
