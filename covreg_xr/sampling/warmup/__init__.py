"""Revising the plan in warm-up."""
