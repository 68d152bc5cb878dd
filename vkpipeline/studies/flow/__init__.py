"""The `flow` command: simulate the wind over a terrain from one measured wind profile."""
