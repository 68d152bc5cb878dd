"""Profile, storage and hydrogen studies: from a file or the warehouse to tables and a report."""
