"""What the pages and the API read from a snapshot."""
