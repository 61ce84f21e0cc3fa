"""Arrays to draws. Nothing here imports xarray."""
