"""The default model: each stage is fitted to what the one before it leaves."""
