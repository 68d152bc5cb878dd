"""Read and build the SQL models: the built-in ones, and those in a home's `sql` folder."""
