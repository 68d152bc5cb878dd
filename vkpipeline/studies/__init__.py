"""Questions asked of files or of a home."""
