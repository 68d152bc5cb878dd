"""The dashboard's pages, rendered on the server. JavaScript adds only charts, the map and search hints."""
