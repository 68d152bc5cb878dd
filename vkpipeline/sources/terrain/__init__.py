"""Readers for the inputs of the terrain flow model: elevations, wind profiles, points and LIDAR records."""
