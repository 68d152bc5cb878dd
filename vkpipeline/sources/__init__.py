"""Readers for external data. Each renames and cleans its source's data once, as it comes in."""
