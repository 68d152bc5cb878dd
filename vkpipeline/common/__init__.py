"""Utilities that every other package may import: time, geography, errors, progress bars and reports."""
