"""Dependence between rows: which are neighbours, and how alike they are."""
