"""The files of an index: their format, and how records and columns are read from them."""
