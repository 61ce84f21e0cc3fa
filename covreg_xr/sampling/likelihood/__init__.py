"""What the parts' updates share: the data projected on the loadings."""
