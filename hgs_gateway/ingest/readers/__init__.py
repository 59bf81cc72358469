"""Read files as rows. Every reader streams, so memory does not grow with the file."""
