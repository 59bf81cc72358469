"""What can be asked of a source: conditions, orders, queries and summaries."""
