"""The warehouse's files: the build file and its lock, the published snapshots, and their format."""
