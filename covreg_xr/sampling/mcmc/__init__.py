"""Transitions, and their adaptation."""
