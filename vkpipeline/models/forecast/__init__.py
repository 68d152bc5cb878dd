"""Forecast models for the stations' wind and for power. They work on arrays, not on the warehouse.

torch is needed only for training, and for the two published networks.
"""
