"""Observations under the posterior."""
