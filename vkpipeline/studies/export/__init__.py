"""Energy and value by group and local period, as a table or a file."""
