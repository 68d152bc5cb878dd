"""Twelve-hour wind forecasts for stations. Arrays in, arrays out; only training needs torch."""
