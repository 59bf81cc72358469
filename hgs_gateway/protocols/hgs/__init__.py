"""HTTP based Geo-temporal Searching: Advertise, Search and Explain."""

VERSION = "1.00"
