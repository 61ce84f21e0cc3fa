"""HoloViews objects from a fit."""
