"""`Fit.change`: how a quantity differs between two periods, or anywhere along x."""
