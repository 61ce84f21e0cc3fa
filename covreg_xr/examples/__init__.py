"""Simulations and example data."""
