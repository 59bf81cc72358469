"""Databases, searched in place. SQL narrows and orders the candidates; the model decides."""
