"""From wind to plant: turbulent profiles, a dynamic turbine, a battery and an electrolyser, on arrays."""
