"""The queries that the pages and the API run on a snapshot, and their caches."""
