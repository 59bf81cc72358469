"""XQuery over the Dublin Core of some records."""
