"""Forecasts of the weather. Every reader gives the same two frames; see `runs`."""
