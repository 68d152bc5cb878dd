"""Questions that rest on many years of weather: a site's yield, and the wind index."""
