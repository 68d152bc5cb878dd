"""Synthetic weather and turbines, written in the formats of the real sources."""
