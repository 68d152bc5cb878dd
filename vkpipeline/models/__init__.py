"""Physics and statistics: arrays in, arrays out. Nothing here opens a warehouse or a user's file."""
