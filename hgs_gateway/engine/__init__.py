"""The site, who may see what, and searching it: merge, order, page, count and summarise."""
