"""Export energy and its market value, by group of turbines and local period, as a table or a file."""
