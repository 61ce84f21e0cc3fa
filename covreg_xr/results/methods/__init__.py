"""`Fit.methods`: a fit in the words of a paper, with its references."""
