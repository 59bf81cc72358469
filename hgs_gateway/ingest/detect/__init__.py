"""Find what each column is for: by its name first, and then by what it holds.

`profile` samples a source, and `columns.resolve` turns that profile and the settings into a Layout.
On the way, `roles` asks `places`, `times` and `descriptive` for the columns that the settings omit.
A choice that might have gone another way comes with a notice, which `remarks` puts into words.
"""
