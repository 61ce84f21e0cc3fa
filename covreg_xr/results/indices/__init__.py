"""Indices: weighted sums of series, which `of=` and `against=` put in place of a series."""
