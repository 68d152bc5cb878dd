"""Readers for the files that users supply: turbines, stations, wind, generation, power curves and prices."""
