"""The dashboard and the HTTP API. Both read the published snapshot, a read-only copy of the warehouse."""
