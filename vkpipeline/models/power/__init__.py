"""From wind at the hub to electrical power."""
