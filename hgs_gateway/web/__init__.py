"""Replies as web pages."""
