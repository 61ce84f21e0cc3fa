"""Rank margins: the latent scores' first estimate, their order, and their updates."""
