"""Requests and replies as plain values, and fetching from other sites."""
