"""The dashboard and the HTTP API, on the published snapshot."""
