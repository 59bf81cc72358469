"""``hgs.toml``: what it may hold, and how it is read, checked and drafted."""
