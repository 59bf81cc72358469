"""Somebody else's STAC API as a source."""
