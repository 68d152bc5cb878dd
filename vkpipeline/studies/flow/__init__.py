"""The wind over a terrain, from one measured profile."""
