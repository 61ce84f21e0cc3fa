"""Sizes, first guesses and starting points."""
