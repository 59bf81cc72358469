"""Records and values as text: RFC 822, HGS, JSON, XML, CSV and Dublin Core."""
