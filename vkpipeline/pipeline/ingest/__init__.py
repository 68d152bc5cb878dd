"""Load each data source (turbines, weather, generation, prices, terrain) into its warehouse tables."""
