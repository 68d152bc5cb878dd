"""`peaks`: what groups of turbines do to a grid, from their simulated minutes."""
