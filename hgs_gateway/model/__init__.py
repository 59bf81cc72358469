"""Queries, records and the one definition of a match. Pure: no I/O, no HTTP, no SQL."""
