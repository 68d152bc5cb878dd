"""Issue, train and score forecasts."""
