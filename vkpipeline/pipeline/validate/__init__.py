"""Fit the estimates to measured generation, and score them against it."""
