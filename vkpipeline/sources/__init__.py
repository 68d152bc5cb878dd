"""Outside data, renamed and cleaned at the boundary."""
