"""Which column means what: by a known dialect, by guessing, or as the user says."""
