"""Create, run, monitor and back up a home, the folder that holds one project's settings and data."""
