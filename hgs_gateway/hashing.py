"""Provide BLAKE2 without importing hashlib, which would load OpenSSL for each CGI request."""

try:
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

__all__ = ["blake2b"]
