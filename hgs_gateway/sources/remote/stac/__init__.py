"""Search somebody else's STAC API, and get exact answers from it.

Servers differ in what they apply and in how they sort. So each is asked for at least all the
matches, and everything that it sends is tested and ordered here. A search goes through these:

- `api` talks to the server, and `documents` reads what it sends.
- `dialect` finds out what the server really does.
- `parameters` and `filters` put a query into its terms, and `ordering` an order.
- `planning` decides which requests to make, and `streams` follows the pages of each.
- `merge` delivers their matches in our order, and `totals` counts them.
"""
