"""Track which hours are due to be computed: those that are missing, have newer inputs or an older method."""
