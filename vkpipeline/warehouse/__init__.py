"""DuckDB storage: a private build file for the pipeline, and snapshots for everyone else."""
