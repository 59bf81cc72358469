"""Footprints and search areas on the globe."""
