"""Read, order and count the rows that match a query."""
