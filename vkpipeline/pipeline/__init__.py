"""The steps behind the assets: read from the warehouse, call the physics, write back."""
