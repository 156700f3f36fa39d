"""Config, to scenarios, to Dask tasks, to the Zarr cube."""
