"""Describe a layout to the layers above: its fields, and its Explain attributes."""
