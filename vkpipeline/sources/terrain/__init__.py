"""Ground heights, wind profiles, points and LIDAR records for the flow over terrain."""
