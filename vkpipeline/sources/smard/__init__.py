"""SMARD, the Bundesnetzagentur's market data: its API and its downloads."""
