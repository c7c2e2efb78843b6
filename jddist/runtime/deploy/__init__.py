"""Starting, reaching and stopping each kind of dask cluster."""
