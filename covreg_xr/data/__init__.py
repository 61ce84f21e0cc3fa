"""Labels to arrays and back."""
