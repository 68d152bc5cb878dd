"""From measured wind to wind at the hub."""
