"""Find a table, view or SELECT, and learn what its columns hold."""
