"""The table of protocols, and the servers that run it."""
