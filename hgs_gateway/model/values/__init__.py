"""Single values: how texts, numbers, times and addresses are read, compared and written."""
