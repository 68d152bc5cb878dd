"""Steady, neutral k-epsilon flow over terrain. Arrays in, arrays out."""
