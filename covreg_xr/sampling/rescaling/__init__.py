"""After the chains: each series' variance, set right in its average and along x."""
