"""Files: NetCDF, Zarr and tables in, and atomic writes out."""
