"""Turn rows into records, as a layout says."""
