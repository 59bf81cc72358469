"""Queries, records and the one definition of a match. Nothing here does I/O, HTTP or SQL."""
