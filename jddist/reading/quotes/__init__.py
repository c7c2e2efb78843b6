"""Sheets of quotes, in the layouts in which vendors export them."""
