"""What is assumed: the model, its priors, its kernels and their bases."""
