"""The numba kernels. Arrays put the index of the points last, so that work runs across them."""
