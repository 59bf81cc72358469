"""Find, order, count and summarise the records of one segment."""
