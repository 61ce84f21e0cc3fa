"""The predictors' coordinates, as kernels see them."""
