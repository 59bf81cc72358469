"""HTTP based Geo-temporal Searching: Advertise, Search and Explain."""
