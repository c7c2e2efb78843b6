"""Dask and zarr: tasks, the store, clusters and progress. Nothing here knows finance."""
