"""Studies that need many years of weather: a site's long-term yield, and the wind index."""
