"""The one source of what plots show: a fit's values, with their labels."""
