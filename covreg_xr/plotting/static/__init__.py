"""Figures for print, with Matplotlib."""
