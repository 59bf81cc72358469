"""Read the many files of one source as one catalogue, and know which have changed."""
