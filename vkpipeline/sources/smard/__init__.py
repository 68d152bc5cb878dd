"""Electricity market data from SMARD, the portal of Germany's network regulator (Bundesnetzagentur)."""
