"""SRU 1.2."""

DC_SCHEMA = "info:srw/schema/1/dc-v1.1"
