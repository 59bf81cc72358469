"""Metadata records in XML. Each standard's module makes the same cells from its own elements."""
