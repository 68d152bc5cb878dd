"""The pages, written on the server. Scripts add only the charts, the map and search suggestions."""
