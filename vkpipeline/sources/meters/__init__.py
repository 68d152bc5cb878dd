"""Each turbine's metered energy: from a user's file, or from the grid operators' EEG settlement."""
