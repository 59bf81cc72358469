"""Say the model's conditions on fields, places and times in SQL."""
