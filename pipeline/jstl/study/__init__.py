"""Simulation studies: from a config to scenarios, to Dask tasks, to a Zarr cube of results."""
