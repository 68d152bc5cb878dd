"""The readers of all files that users bring."""
