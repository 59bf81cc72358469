"""Readers of grids of cells: delimited and aligned text, and spreadsheets."""
