"""Readers of nested documents: JSON, GeoJSON and KML."""
