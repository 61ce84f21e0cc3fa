"""Draws to labelled results."""
