"""The embedded index: one SQLite file for each catalogue, built once and never changed."""
