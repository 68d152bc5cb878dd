"""SQL models and tests; see README.md."""
