"""From files and tables to records: readers, detection of columns, and mapping. No searching."""
