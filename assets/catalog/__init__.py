"""The assets, by topic."""
