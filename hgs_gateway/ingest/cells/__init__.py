"""Read places and times from cells, as loosely as they were written, without guessing.

The readers raise ValueError with a reason that does not repeat the value.
"""
