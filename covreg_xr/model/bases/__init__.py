"""Finite bases that stand for kernels."""
