"""Pooled, read-only sessions that end when their time is up."""
