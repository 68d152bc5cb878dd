"""DuckDB storage: a private build file that the pipeline writes, and published snapshots for all readers."""
