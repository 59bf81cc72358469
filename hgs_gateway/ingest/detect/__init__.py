"""Find what each column is for: by its name first, and then by what it holds."""
