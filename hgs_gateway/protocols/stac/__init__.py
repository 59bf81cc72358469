"""STAC API 1.0, read-only."""

VERSION = "1.1.0"  # Of the items and collections that are made here.
