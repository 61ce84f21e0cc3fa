"""Chains, workers, checkpoints and progress."""
