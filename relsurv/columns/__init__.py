"""The validation layer: how a column's name, numbers, dates and categories are understood."""
