"""Z39.50: Init, Search, Present, Sort and Close."""
