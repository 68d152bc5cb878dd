"""`forecast`: one issue of the power forecast as a table, a file or a daily delivery."""
