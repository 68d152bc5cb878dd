"""The `enhance` and `spectrum` commands: read a user's wind file, compute, and write tables and reports."""
