"""Search somebody else's STAC API, and get exact answers from it."""
