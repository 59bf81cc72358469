"""Make the next version of an index, and put it in place."""
