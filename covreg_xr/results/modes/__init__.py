"""The leading eigenvectors of Σ(x): EOFs that change with x, and scores on them."""
