"""The logs that tell which hours are missing, have newer inputs, or are on an older method."""
