"""What `enhance` and `spectrum` do with users' files: read, compute, and write tables and reports."""
