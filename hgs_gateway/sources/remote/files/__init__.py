"""Keep copies of the files at an address."""
