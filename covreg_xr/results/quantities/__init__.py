"""Posterior summaries of Σ(x) and μ(x)."""
