"""Tie the estimates to meters: each turbine to its metered months, and each hour to the area's."""
